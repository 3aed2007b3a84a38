import { readFile, stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { Pem } from '../options.ts'
import { PEM_AS_BASE64, secretBytes } from './formats.ts'

const MAX_SIZE = 16 * 1024 * 1024
/** Shorter than any encoded key, or a file name with an extension. Other text may be a key, and is never repeated. */
const PLAINLY_A_PATH = /^(?:.{1,39}|(?!.*(?:[A-Za-z\d+]{40}|\\n[\w+/]{20})).{1,1000}\.[A-Za-z]\w{0,7})$/

/** Turns the values of the `security` option into bytes, and can tell when a file among them has changed. */
export class Sources {
  /** `path` is absolute, and set for regular files only: a pipe can be read just once. */
  private readonly known = new Map<Pem, { path?: string; bytes: Buffer }>()

  get hasFiles(): boolean {
    return [...this.known.values()].some(({ path }) => path !== undefined)
  }

  async read(source: Pem): Promise<Buffer> {
    const known = this.known.get(source)
    if (known && known.path === undefined) return known.bytes
    const given = typeof source !== 'string' || source.includes('-----BEGIN') || source.startsWith(PEM_AS_BASE64)
    const entry = given ? { bytes: secretBytes(source) } : await readPath(source, known?.path)
    if (entry.bytes.length > MAX_SIZE) throw tooLong()
    this.known.set(source, entry)
    return entry.bytes
  }

  /** Whether a file no longer holds what `read` last returned. Its times and its inode can miss a quick rewrite. */
  async changed(): Promise<boolean> {
    for (const { path, bytes } of this.known.values()) {
      if (path === undefined) continue
      const now = await readPath(path, path).catch(() => undefined)
      if (!now?.bytes.equals(bytes)) return true
    }
    return false
  }
}

/** `earlier` is where the file was the last time, which a change of the working directory does not move. */
async function readPath(source: string, earlier?: string): Promise<{ path?: string; bytes: Buffer }> {
  const path = earlier ?? resolve(source)
  try {
    const status = await stat(path)
    if (status.size > MAX_SIZE) throw tooLong()
    if (earlier && !status.isFile()) throw new Error('it is no longer a regular file')
    return { path: status.isFile() ? path : undefined, bytes: await readFile(path) }
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    if (code === undefined || earlier || PLAINLY_A_PATH.test(source)) throw error
    // oxlint-disable-next-line preserve-caught-error
    throw new Error(`it is neither PEM nor the path of a readable file (${code})`)
  }
}

function tooLong(): Error {
  return new Error(`it is longer than ${MAX_SIZE} bytes`)
}
