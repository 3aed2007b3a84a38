// The file of a server's Unix socket, for both engines. A named pipe has none.
import { once } from 'node:events'
import { existsSync, lstatSync, unlinkSync } from 'node:fs'
import { connect } from 'node:net'
import { dirname, resolve } from 'node:path'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import { wasRefused } from '../link.ts'

export const HAS_FILES = process.platform !== 'win32'

/** Calls `bind`, and again if a socket that nobody listens on was in its way. Rejects with `LISTEN`. */
export async function claim<T>(path: string, bind: () => T | Promise<T>): Promise<T> {
  try {
    try {
      return await bind()
    } catch (error) {
      if (!HAS_FILES || codeOf(error) !== 'EADDRINUSE') throw error
      const remove = remover(path)
      if (!(await isStale(path))) throw error
      remove()
      return await bind()
    }
  } catch (cause) {
    throw new NetQueueError('LISTEN', `cannot listen on ${path}: ${explain(path, cause)}`, { cause })
  }
}

/** A function that removes the file which is at `path` now, and never another that has taken its place. */
export function remover(path: string): () => void {
  const absolute = resolve(path)
  const identity = (): string | undefined => {
    const stats = lstatSync(absolute, { bigint: true, throwIfNoEntry: false })
    // A freed inode number is soon used again.
    return stats && `${stats.dev} ${stats.ino} ${stats.mtimeNs}`
  }
  const first = identity()
  return () => {
    if (first !== undefined && identity() === first) unlinkSync(absolute)
  }
}

async function isStale(path: string): Promise<boolean> {
  if (isOtherFile(path)) return false
  const probe = connect({ path })
  try {
    await once(probe, 'connect')
    return false
  } catch (error) {
    return wasRefused(error)
  } finally {
    probe.destroy()
  }
}

function isOtherFile(path: string): boolean {
  return HAS_FILES && lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false
}

function explain(path: string, cause: unknown): string {
  const code = codeOf(cause)
  if (code === 'EADDRINUSE') {
    const holder = isOtherFile(path) ? 'a file that is not a socket' : 'another server'
    return `the path is taken, by ${holder} (${code}); choose another`
  }
  // Node reports this as EACCES.
  if (HAS_FILES && !existsSync(dirname(path))) return 'its directory does not exist (ENOENT)'
  return code === 'EACCES' || code === 'EPERM' || code === 'EROFS'
    ? `the path is not writable (${code})`
    : reasonOf(cause)
}

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code
}
