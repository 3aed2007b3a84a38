// Processes that the benchmark starts. None outlives it, and no wait for one is endless.
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process'
import { existsSync } from 'node:fs'
import { basename, delimiter, join } from 'node:path'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'

const running = new Set<ChildProcessWithoutNullStreams>()
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')))

/** Milliseconds that a process gets to end by itself, for instance to write its profile. */
const GRACE = 2000

export function findProgram(name: string): string | undefined {
  const directories = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin']
  return directories.flatMap((directory) => [join(directory, name), join(directory, `${name}.exe`)]).find(existsSync)
}

export async function within<T>(seconds: number, what: string, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`${what} did not finish within ${Math.round(seconds)} s`)), seconds * 1e3)
  })
  return Promise.race([work, late]).finally(() => clearTimeout(timer))
}

/** Returns a function that gives a stream's next line, or undefined at its end. */
export function lineReader(input: Readable): () => Promise<string | undefined> {
  const lines = createInterface({ input })[Symbol.asyncIterator]()
  return async () => (await lines.next()).value as string | undefined
}

export class Child {
  readonly #name: string
  readonly #process: ChildProcessWithoutNullStreams
  readonly #nextLine: () => Promise<string | undefined>
  readonly #ended: Promise<string>
  #errors = ''

  constructor([program, ...args]: string[], name = basename(program)) {
    this.#name = name
    const child = (this.#process = spawn(program, args))
    running.add(child)
    this.#nextLine = lineReader(child.stdout)
    child.stdin.on('error', () => {}) // Its end is reported by `line`.
    child.on('error', (error) => (this.#errors += error.message))
    child.stderr.on('data', (text: Buffer) => (this.#errors = (this.#errors + text).slice(-4000)))
    this.#ended = new Promise((resolve) =>
      child.on('close', (code, signal) => {
        running.delete(child)
        resolve(signal ?? `status ${code}`)
      }),
    )
  }

  get alive(): boolean {
    return running.has(this.#process)
  }

  write(line: string): void {
    this.#process.stdin.write(line + '\n')
  }

  /** Its next line of output. Rejects with its last words if it ends first. */
  async line(): Promise<string> {
    return (await this.#nextLine()) ?? Promise.reject(await this.failure())
  }

  /** All its output, once it has ended well. */
  async output(): Promise<string> {
    const lines: string[] = []
    for (let line; (line = await this.#nextLine()) !== undefined;) lines.push(line)
    if ((await this.#ended) !== 'status 0') throw await this.failure()
    return lines.join('\n')
  }

  async failure(): Promise<Error> {
    const status = await this.#ended
    const lines = this.#errors.trim().split('\n')
    const reason = lines.findLast((line) => /^\w*Error\b/.test(line)) ?? lines.at(-1)
    return new Error(`${this.#name} ended with ${status}${reason ? `: ${reason.slice(0, 300)}` : ''}`)
  }

  /** Our own programs end when their input does; others need the signal. */
  async stop(signal?: NodeJS.Signals): Promise<void> {
    this.#process.stdin.end()
    if (signal) this.#process.kill(signal)
    const timer = setTimeout(() => this.#process.kill('SIGKILL'), GRACE)
    await this.#ended
    clearTimeout(timer)
  }
}

/** What a trial has started. Closing stops all of it, and also whatever a start that timed out adds later. */
export class Scope {
  #stops: (() => unknown)[] | undefined = []

  defer(stop: () => unknown): void {
    if (this.#stops) this.#stops.push(stop)
    else void stop()
  }

  start(command: string[], { name, signal }: { name?: string; signal?: NodeJS.Signals } = {}): Child {
    const child = new Child(command, name)
    this.defer(() => child.stop(signal))
    return child
  }

  async close(): Promise<void> {
    const stops = this.#stops ?? []
    this.#stops = undefined
    await Promise.all(stops.map((stop) => stop()))
  }
}
