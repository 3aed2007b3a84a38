// Runs a real server program on loopback, with its own folder and port, for as long as a test needs it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer, type AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { noteLack } from './lacks.ts'

/** A server that a test started. */
export interface Service {
  readonly host: string
  readonly port: number
  /** Kills it without warning. The port and the configuration are kept for `start`. */
  kill(): Promise<void>
  /** Starts it again after `kill`. */
  start(): Promise<void>
  /** Kills it and removes its files. */
  stop(): Promise<void>
}

export const LOOPBACK = '127.0.0.1'

/** Kills the programs that are still running when this process exits. */
const running = new Set<() => void>()
process.once('exit', () => running.forEach((signal) => signal()))

/** The path of an installed program. Under CI a missing one is a failure. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  const path = folders.map((folder) => join(folder, name)).find((candidate) => existsSync(candidate))
  if (path === undefined && process.env.CI) throw new Error(`${name} is not installed, and CI must test against it`)
  if (path === undefined) noteLack(`needs ${name}: install it, and have it on the PATH`)
  return path
}

/** A loopback port that nothing listens on at this moment. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, LOOPBACK)
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await new Promise((resolve) => server.close(resolve))
  return port
}

function answers(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, LOOPBACK, () => {
      socket.destroy()
      resolve(true)
    })
    socket.on('error', () => resolve(false))
  })
}

/** Writes a file into the daemon's folder and returns its path. */
export type WriteFile = (name: string, content: string | Uint8Array) => string

/** Starts `name` with the arguments that `configure` returns, and resolves once its port answers. */
export async function startDaemon(
  name: string,
  configure: (port: number, write: WriteFile, folder: string) => string[],
): Promise<Service> {
  const program = findProgram(name)
  if (program === undefined) throw new Error(`${name} is not installed`)
  const folder = mkdtempSync(join(tmpdir(), `net-queue-${name}-`))
  const write: WriteFile = (file, content) => {
    writeFileSync(join(folder, file), content, { mode: 0o600 })
    return join(folder, file)
  }
  let port = 0
  let args: string[] = []
  let kill = async (): Promise<void> => {}

  async function start(): Promise<void> {
    const child = spawn(program!, args, { stdio: ['ignore', 'ignore', 'pipe'] })
    let log = ''
    child.stderr.on('data', (text) => (log = (log + text).slice(-2000)))
    const closed = once(child, 'close')
    const signal = (): void => void child.kill('SIGKILL')
    running.add(signal)
    kill = async () => {
      running.delete(signal)
      signal()
      await closed
    }
    for (const deadline = Date.now() + 30_000; !(await answers(port)); await sleep(5)) {
      if (child.exitCode === null && Date.now() < deadline) continue
      await kill()
      throw new Error(`${name} did not start: ${log}`)
    }
  }

  // These programs cannot bind port 0, and another process may take a free port before they do.
  for (let tries = 3; ;) {
    port = await freePort()
    args = configure(port, write, folder)
    try {
      await start()
      break
    } catch (error) {
      if (--tries === 0 || !/in use/.test(String(error))) throw error
    }
  }
  return {
    host: LOOPBACK,
    port,
    start,
    kill: () => kill(),
    async stop() {
      await kill()
      rmSync(folder, { recursive: true, force: true })
    },
  }
}
