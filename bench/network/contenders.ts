import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { findProgram } from './child.ts'
import type { Service } from './services.ts'

export interface Contender {
  /** Its name in filters and results. */
  name: string
  about: string
  kind: 'ours' | 'rival' | 'limit'
  /** Its program in `drivers/`. A limit has none: it is a tool with a client of its own. */
  driver?: string
  service?: Service
  package?: string
  /** Its ends meet at a Unix socket, so they have to share a machine. */
  local?: boolean
  /** For `--against`: the entry point of the build to run in place of this one. */
  build?: string
}

const venv = process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python'
export const PYTHON = fileURLToPath(new URL(`../../.venv/${venv}`, import.meta.url))

export const ICEORYX2 = fileURLToPath(new URL('../iceoryx2/target/release/iceoryx2-limit', import.meta.url))

const ours = { kind: 'ours', driver: 'net-queue.ts' } as const
const rival = (driver: string, name?: string) => ({ kind: 'rival', driver, package: name }) as const

export const CONTENDERS: Contender[] = [
  { name: 'native', about: 'net-queue, native engine', ...ours },
  { name: 'native-gc', about: 'net-queue, native engine, without release()', ...ours },
  { name: 'native-queue', about: 'net-queue, native engine, one plain queue in place of a pattern', ...ours },
  { name: 'ts', about: 'net-queue, TypeScript engine', ...ours },
  { name: 'mqtt', about: 'net-queue over MQTT', ...ours, service: 'mosquitto' },
  { name: 'grpc', about: 'net-queue over gRPC', ...ours },
  { name: 'node:net', about: 'node:net, batched by hand', ...rival('net.ts') },
  { name: 'node:tls', about: 'node:tls, batched by hand', ...rival('net.ts') },
  { name: 'zeromq', about: 'zeromq.js', ...rival('zeromq.ts', 'zeromq') },
  { name: 'ws', about: 'ws', ...rival('ws.ts', 'ws') },
  { name: 'nats', about: 'nats.js', ...rival('nats.ts', '@nats-io/transport-node'), service: 'nats-server' },
  { name: 'mqtt.js', about: 'mqtt.js alone', ...rival('mqtt.ts', 'mqtt'), service: 'mosquitto' },
  { name: 'grpc-js', about: 'grpc-js alone', ...rival('grpc.ts', '@grpc/grpc-js') },
  { name: 'python', about: 'the Python net-queue package', ...rival('python.py') },
  { name: 'native-shm', about: 'net-queue, native engine, in shared memory', ...ours, local: true },
  { name: 'native-ipc', about: 'net-queue, native engine, on a Unix socket', ...ours, local: true },
  { name: 'ts-ipc', about: 'net-queue, TypeScript engine, on a Unix socket', ...ours, local: true },
  { name: 'node:net-ipc', about: 'node:net on a Unix socket, batched by hand', ...rival('net.ts'), local: true },
  { name: 'zeromq-ipc', about: 'zeromq.js on ipc://', ...rival('zeromq.ts', 'zeromq'), local: true },
  { name: 'child_process', about: 'process.send, advanced serialization', ...rival('child-process.ts'), local: true },
  { name: 'iceoryx2', about: 'iceoryx2 from Rust, the limit of shared memory', kind: 'limit', local: true },
  { name: 'iperf3', about: 'iperf3, the limit of the kernel', kind: 'limit', service: 'iperf3' },
  { name: 'iperf3-default', about: "iperf3 on the system's congestion control", kind: 'limit', service: 'iperf3' },
  { name: 'sockperf', about: 'sockperf, the limit of the kernel', kind: 'limit', service: 'sockperf' },
]

export function findContender(name: string): Contender {
  const contender = CONTENDERS.find((each) => each.name === name)
  if (contender) return contender
  throw new Error(`there is no contender "${name}"; there are ${CONTENDERS.map((each) => each.name).join(', ')}`)
}

function resolves(name: string): boolean {
  try {
    return Boolean(createRequire(import.meta.url).resolve(name))
  } catch {
    return false
  }
}

export function missingProgram(program: string, debianPackage = program): string | undefined {
  return findProgram(program) ? undefined : `needs ${program}: apt-get install ${debianPackage}`
}

/** What has to be installed before it can run, and how. */
export function missing(contender: Contender): string | undefined {
  const { kind, driver, service, package: name } = contender
  if (contender.local && process.platform === 'win32') return 'needs Unix sockets'
  if (contender.name === 'native-shm' && process.platform !== 'linux') return 'needs Linux'
  if (contender.name === 'iceoryx2' && !existsSync(ICEORYX2)) {
    return 'needs its program: cargo build --release --manifest-path bench/iceoryx2/Cargo.toml'
  }
  if (kind === 'ours' && !resolves('net-queue')) return 'needs the built package: npm run build'
  if (name && !resolves(name)) return `needs ${name}: npm install`
  if (driver === 'python.py' && !existsSync(PYTHON)) return 'needs Python 3.13, then: node scripts/python-env.mjs'
  return service && missingProgram(service)
}
