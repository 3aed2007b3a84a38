import { formatValue } from '../report/units.ts'
import type { Job, Pattern } from './protocol.ts'

/** Each preset runs all that the one before it runs. */
export const PRESETS = ['quick', 'plain', 'targets', 'full'] as const
export type Preset = (typeof PRESETS)[number]

export interface Workload {
  /** Its name in filters and results. */
  name: string
  section: string
  about: string
  /** The contenders that each preset adds, with spaces between them. */
  adds: Partial<Record<Preset, string>>
  pattern: Pattern | 'idle-memory' | 'idle-cpu'
  sizes: number[]
  clients: number
  payload: Job['payload']
  calls: Job['calls']
  /** Messages a sample, for each client. If absent, as many as fit in the time of a sample, times `stretch`. */
  count?: number
  stretch?: number
  /** The warm-up, in lengths of a sample. Default: 2. */
  warmUp?: number
  /** Every sample gets new processes, for a peak RSS or a memory layout of its own. */
  fresh?: boolean
  /** So long that only `--targets`, `--full` and `--runs` repeat it. */
  long?: boolean
  /** Measured in turns with the workload before it, because a target compares the two. */
  alongside?: boolean
  /** For its Node ends, whichever contender they belong to. */
  nodeFlags?: string[]
  tls?: boolean
  pinned?: boolean
  /** Milliseconds each way. */
  delay?: number
}

const KiB = 2 ** 10
const MiB = 2 ** 20
const OURS = 'native ts'
const BACKENDS = 'mqtt mqtt.js grpc grpc-js'
export const SWEEP = 'One way, by size'
export const MEMORY = 'Memory and idling'

/** For each size 2^8, 2^10 … top/4, the square root of top/size messages, and one of `top`; in a fixed shuffle. */
export function mixSizes(top: number): number[] {
  const sizes: number[] = []
  for (let size = 256; size <= top; size *= 4) sizes.push(...Array<number>(Math.sqrt(top / size)).fill(size))
  for (let i = sizes.length - 1, state = 1; i > 0; i--) {
    state = (state * 48271) % 0x7fffffff
    const j = state % (i + 1)
    ;[sizes[i], sizes[j]] = [sizes[j], sizes[i]]
  }
  return sizes
}

type Details = Pick<Workload, 'adds'> & Partial<Workload>

function workload(section: string, name: string, about: string, details: Details): Workload {
  return { section, name, about, pattern: 'up', sizes: [64], clients: 1, payload: 'bytes', calls: 'post', ...details }
}

function oneWay(size: number): Workload {
  const main = `${OURS} node:net zeromq`
  const adds: Record<number, Workload['adds']> = {
    64: { quick: main, plain: `ws nats ${BACKENDS}`, full: 'python' },
    [2 * MiB]: { quick: main, plain: `native-gc ws nats ${BACKENDS} python iperf3`, targets: 'iperf3-default' },
  }
  const preset = [KiB, 64 * KiB, 16 * MiB].includes(size) ? 'plain' : 'targets'
  // Rivals that are far behind at a size are left to `--full`.
  const close = [main, size >= 16 * KiB && 'ws', size >= 2 * MiB && 'python']
  const distant = [size < 16 * KiB && 'ws', size < 2 * MiB && 'python', size < 64 * MiB && `nats ${BACKENDS}`]
  const others = { [preset]: close.filter(Boolean).join(' '), full: distant.filter(Boolean).join(' ') || undefined }
  const label = formatValue(size, 'B')
  return workload(SWEEP, `size-${label.replace(' ', '')}`, `${label} one way`, {
    sizes: [size],
    adds: adds[size] ?? others,
  })
}

function exchanges(suffix: string, about: string, count: number, top: number, details: Details): Workload[] {
  const section = `Sync, Async and Mix${about}`
  const sizes = mixSizes(top)
  const common: Details = { calls: 'put', sizes: [2 * MiB], count, ...details }
  const bulk = details.long ? { ...common, adds: { ...details.adds, targets: 'native native-gc python' } } : common
  return [
    workload(section, `sync${suffix}`, `Sync: ${count} messages of 2 MiB one way, then back`, {
      ...bulk,
      pattern: 'sync',
    }),
    workload(section, `async${suffix}`, `Async: ${count} messages of 2 MiB both ways at once`, {
      ...bulk,
      pattern: 'async',
    }),
    workload(section, `mix${suffix}`, `Mix: 256 B to ${formatValue(top, 'B')}, shuffled, both ways at once`, {
      ...common,
      pattern: 'async',
      sizes,
      count: sizes.length,
    }),
  ]
}

function clients(count: number): Workload {
  const compared = count === 1 || count === 1000
  return workload(
    'Many clients',
    `clients-${count}`,
    `3 million messages of 64 B from ${count} ${count > 1 ? 'clients' : 'client'}`,
    {
      clients: count,
      count: 3e6 / count,
      alongside: count > 1,
      adds: { [compared ? 'plain' : 'full']: `${OURS} node:net` },
    },
  )
}

const bulk = { sizes: [2 * MiB] }
const ping = { pattern: 'ping', calls: 'put' } as const
const delayed = { ...bulk, delay: 20, stretch: 4 }
/** V8 doubles its young generation for the last time after many seconds, and the count must not be blamed for that. */
const FULL_GROWN = ['--min-semi-space-size=16', '--max-semi-space-size=16']
const scaling = { fresh: true, warmUp: 8, nodeFlags: FULL_GROWN, adds: { targets: 'native', full: 'ts' } }

export const WORKLOADS: Workload[] = [
  ...[16, 64, 256, KiB, 4 * KiB, 16 * KiB, 64 * KiB, 256 * KiB, 2 * MiB, 16 * MiB, 64 * MiB].map(oneWay),
  workload('Small messages', 'put-64B', '64 B with pipelined put and an awaited get each', {
    calls: 'put',
    adds: { quick: 'native zeromq', plain: 'ts' },
  }),
  workload('Small messages', 'objects', 'Small objects; rivals use JSON', {
    payload: 'objects',
    adds: { quick: 'native nats', plain: 'ts node:net', full: 'zeromq ws' },
  }),
  workload('Round trips', 'round-trip', '64 B round trip', {
    ...ping,
    adds: { quick: `${OURS} node:net zeromq`, plain: 'ws nats', targets: 'sockperf', full: BACKENDS },
  }),
  workload('Round trips', 'round-trip-pinned', '64 B round trip, both processes on one core', {
    ...ping,
    pinned: true,
    // Here the compiler shares the one core, and the same program is a third slower in one process than in the next.
    warmUp: 4,
    fresh: true,
    adds: { plain: `${OURS} node:net`, full: 'zeromq' },
  }),
  workload('TLS', 'tls-64B', '64 B one way with TLS', {
    tls: true,
    adds: { full: `${OURS} node:tls grpc` },
  }),
  workload('TLS', 'tls-2MiB', '2 MiB one way with TLS', {
    ...bulk,
    tls: true,
    adds: { plain: `${OURS} node:tls`, full: 'grpc' },
  }),
  ...[1, 10, 100, 1000].map(clients),
  workload('Many clients', 'broadcast', '1 KiB to each of 10 clients, counting deliveries', {
    pattern: 'down',
    sizes: [KiB],
    clients: 10,
    adds: { plain: `${OURS} node:net`, full: 'ws nats' },
  }),
  workload('A delayed link', 'delay', '2 MiB to the server, 20 ms each way', {
    ...delayed,
    adds: { targets: `${OURS} node:net`, full: 'zeromq grpc grpc-js' },
  }),
  workload('A delayed link', 'delay-down', '2 MiB to the client, 20 ms each way', {
    ...delayed,
    pattern: 'down',
    adds: { full: `${OURS} node:net grpc grpc-js` },
  }),
  ...exchanges('-short', ', at a sixteenth', 250, 2 ** 28, { adds: { targets: `${OURS} python` } }),
  ...exchanges('', '', 4000, 2 ** 32, { fresh: true, long: true, adds: { targets: 'native python', full: 'ts' } }),
  workload(MEMORY, 'volume-8GiB', '8 GiB one way in messages of 2 MiB', {
    ...bulk,
    count: 4096,
    fresh: true,
    long: true,
    adds: { targets: 'mqtt grpc' },
  }),
  workload(MEMORY, 'count-1x', '1 million messages of 64 B', { ...scaling, count: 1e6 }),
  workload(MEMORY, 'count-10x', '10 million messages of 64 B', { ...scaling, count: 1e7, alongside: true }),
  workload(MEMORY, 'idle-peers', 'Memory for each of 1 000 idle peers', {
    pattern: 'idle-memory',
    clients: 1000,
    fresh: true,
    adds: { targets: 'native', full: 'ts node:net ws' },
  }),
  workload(MEMORY, 'idle-cpu', 'Processor time of an idle, connected communicator', {
    pattern: 'idle-cpu',
    long: true,
    adds: { targets: 'native', full: 'ts' },
  }),
]

export function contendersOf({ adds }: Workload, preset: Preset): string[] {
  return PRESETS.slice(0, PRESETS.indexOf(preset) + 1).flatMap((each) => adds[each]?.split(' ') ?? [])
}
