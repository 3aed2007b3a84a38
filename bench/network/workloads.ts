import { formatValue } from '../report/units.ts'
import { FEATURES, type Feature, type Job, type Load, type Pattern } from './protocol.ts'

/** Each preset runs what these add. `plain` is the default, and `published` gives the manual's figures. */
const INCLUDED = {
  quick: ['quick'],
  targets: ['targets'],
  published: ['targets', 'published'],
  plain: ['targets', 'quick', 'published', 'plain'],
  full: ['targets', 'quick', 'published', 'plain', 'full'],
} as const
export type Preset = keyof typeof INCLUDED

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
  load?: Load
  /** Messages a sample, for each client. If absent, as many as fit in the time of a sample, times `stretch`. */
  count?: number
  stretch?: number
  /** The warm-up, in lengths of a sample. Default: 2. */
  warmUp?: number
  /** Every sample gets new processes, for a peak RSS or a memory layout of its own. */
  fresh?: boolean
  /** So long that only `--full` and `--runs` repeat it. */
  long?: boolean
  /** Measured in turns with the workload before it, so that the two can be compared. */
  alongside?: boolean
  /** For its Node ends, whichever contender they belong to. */
  nodeFlags?: string[]
  tls?: boolean
  /** Both ends, and any busy loops, share this many cores. */
  cores?: number
  busyLoops?: number
  /** Milliseconds each way. */
  delay?: number
}

const KiB = 2 ** 10
const MiB = 2 ** 20
const OURS = 'native ts'
const TRIO = `${OURS} node:net`
const DUO = 'native node:net'
const BACKENDS = 'mqtt mqtt.js grpc grpc-js'
export const SWEEP = 'One way, by size'
export const PATTERNS = 'Calls, topics and streams'
const ONE_HOST = 'On one host'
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
  const quick = `${TRIO} zeromq`
  const adds: Record<number, Workload['adds']> = {
    64: { quick, targets: TRIO, published: 'zeromq nats', plain: `ws ${BACKENDS}`, full: 'python' },
    [2 * MiB]: {
      quick,
      targets: quick,
      published: 'ws',
      plain: `native-gc nats ${BACKENDS} iperf3`,
      full: 'python iperf3-default',
    },
  }
  const others = { targets: TRIO, full: `zeromq ws python${size < 64 * MiB ? ` nats ${BACKENDS}` : ''}` }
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
  const bulk = details.long ? { ...common, adds: { ...details.adds, full: `${OURS} native-gc python` } } : common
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
  return workload(
    'Many clients',
    `clients-${count}`,
    `3 million messages of 64 B from ${count} ${count > 1 ? 'clients' : 'client'}`,
    {
      clients: count,
      count: 3e6 / count,
      alongside: count > 1,
      adds: { [count === 1000 ? 'published' : 'full']: TRIO },
    },
  )
}

const bulk = { sizes: [2 * MiB] }
const ping = { pattern: 'ping', calls: 'put' } as const
const delayed = { ...bulk, delay: 20, stretch: 4, warmUp: 4 }
/** V8 doubles its young generation for the last time after many seconds, and the count must not be blamed for that. */
const FULL_GROWN = ['--min-semi-space-size=16', '--max-semi-space-size=16']
const scaling = { fresh: true, warmUp: 8, nodeFlags: FULL_GROWN, adds: { full: OURS } }
/** V8 treats a heap under 8 MB, as the ends have by themselves, more kindly than an application's. */
const KEEP_HEAP = 'globalThis.kept=Array.from({length:60e3},(_,a)=>({a,b:[a]}));gc();gc()'
const underWay = { pattern: 'requests', load: { window: 100 } } as const
const busy = { busyLoops: 2, cores: 2 }
const [PACED, BUSY] = ['At an ordinary pace', 'Beside two busy loops']

function paced(perSecond: number): Partial<Workload> {
  return { pattern: 'requests', calls: 'put', load: { perSecond }, stretch: perSecond < 100 ? 6 : 4 }
}

/** `native` is on TCP here, to compare with. `limit` runs where it has a program of its own. */
function onOneHost(name: string, about: string, details: Partial<Workload>, limit = ''): Workload {
  const published = `native-shm native-ipc native node:net-ipc${limit && ` zeromq-ipc child_process ${limit}`}`
  const full = 'ts-ipc zeromq-ipc child_process'
  return workload(ONE_HOST, `ipc-${name}`, `${about}, on one host`, { ...details, adds: { published, full } })
}

const calling = { pattern: 'calls', payload: 'objects' } as const
const CALLERS = 'native nats grpc-js'

export const WORKLOADS: Workload[] = [
  ...[16, 64, 256, KiB, 4 * KiB, 16 * KiB, 64 * KiB, 256 * KiB, 2 * MiB, 16 * MiB, 64 * MiB].map(oneWay),
  workload('In an application', 'heap-2MiB', '2 MiB one way, in processes that keep 6 MB of objects', {
    ...bulk,
    nodeFlags: [`--import=data:text/javascript,${KEEP_HEAP}`],
    adds: { published: `${TRIO} zeromq` },
  }),
  workload('Small messages', 'put-64B', '64 B with pipelined put and an awaited get each', {
    calls: 'put',
    adds: { quick: 'native zeromq', targets: OURS },
  }),
  workload('Small messages', 'objects', 'Small objects; rivals use JSON', {
    payload: 'objects',
    adds: { quick: DUO, targets: OURS, published: 'node:net nats', full: 'zeromq ws' },
  }),
  workload('Small messages', 'stream', '64 B with an answer to every 1 000, and four such windows open', {
    pattern: 'requests',
    load: { group: 1000, window: 4 },
    adds: { quick: DUO, targets: TRIO, published: 'zeromq', full: 'ws nats' },
  }),
  workload('Round trips', 'round-trip', '64 B round trip', {
    ...ping,
    adds: {
      quick: `${TRIO} zeromq`,
      targets: TRIO,
      published: 'zeromq ws',
      plain: 'nats',
      full: `sockperf ${BACKENDS}`,
    },
  }),
  workload('Round trips', 'under-way', '100 requests of 64 B under way', {
    ...underWay,
    adds: { quick: DUO, targets: TRIO, full: 'zeromq ws nats' },
  }),
  workload('Round trips', 'round-trip-pinned', '64 B round trip, both processes on one core', {
    ...ping,
    cores: 1,
    // Here the compiler shares the one core, and the same program is a third slower in one process than in the next.
    warmUp: 4,
    fresh: true,
    adds: { full: `${TRIO} zeromq` },
  }),
  workload(PACED, 'paced-1000', '1 000 requests of 64 B a second', {
    ...paced(1000),
    adds: { quick: DUO, targets: TRIO, published: 'zeromq', full: 'ws nats' },
  }),
  workload(PACED, 'paced-20', '20 requests of 64 B a second', {
    ...paced(20),
    adds: { quick: DUO, published: DUO, full: 'ts zeromq ws nats' },
  }),
  workload(PACED, 'paced-tls', '1 000 requests of 64 B a second, with TLS', {
    ...paced(1000),
    tls: true,
    adds: { quick: 'native node:tls', full: 'ts' },
  }),
  workload(PACED, 'paced-clients', '1 000 clients, each with one request of 64 B a second', {
    ...paced(1000),
    clients: 1000,
    adds: { quick: DUO, full: 'ts ws' },
  }),
  workload(BUSY, 'round-trip-busy', '64 B round trip, beside two busy loops', {
    ...ping,
    ...busy,
    stretch: 2,
    adds: { quick: DUO, targets: TRIO, published: 'zeromq', full: 'ws' },
  }),
  workload(BUSY, 'under-way-busy', '100 requests of 64 B under way, beside two busy loops', {
    ...underWay,
    ...busy,
    stretch: 2,
    adds: { quick: DUO, targets: TRIO, published: 'zeromq', full: 'ws' },
  }),
  workload(BUSY, 'paced-1000-busy', '1 000 requests of 64 B a second, beside two busy loops', {
    ...paced(1000),
    ...busy,
    adds: { quick: DUO, full: 'ts zeromq ws' },
  }),
  workload(BUSY, 'paced-20-busy', '20 requests of 64 B a second, beside two busy loops', {
    ...paced(20),
    ...busy,
    adds: { quick: DUO, full: 'ts zeromq ws' },
  }),
  workload(PATTERNS, 'calls', '100 calls with small objects under way', {
    ...calling,
    load: { window: 100 },
    warmUp: 4,
    adds: { quick: CALLERS, published: CALLERS, full: 'ts native-queue' },
  }),
  workload(PATTERNS, 'calls-paced', '1 000 calls with small objects a second', {
    ...paced(1000),
    ...calling,
    warmUp: 4,
    adds: { quick: CALLERS, published: `${CALLERS} native-queue`, full: 'ts' },
  }),
  workload(PATTERNS, 'calls-beside-bulk', '200 calls a second, while two messages of 16 MiB are always under way', {
    ...paced(200),
    ...calling,
    load: { perSecond: 200, bulk: 16 * MiB },
    adds: { quick: 'native native-queue', published: `${CALLERS} native-queue`, full: 'ts' },
  }),
  workload(PATTERNS, 'topics', 'Small objects to each of 10 subscribers, counting deliveries', {
    pattern: 'topics',
    payload: 'objects',
    clients: 10,
    load: { group: 250, window: 4 },
    adds: { quick: 'native nats', published: 'native nats', full: 'ts native-queue' },
  }),
  workload(PATTERNS, 'byte-stream', 'A stream of bytes, written 2 MiB at a time', {
    ...bulk,
    pattern: 'bytes',
    adds: { quick: 'native native-queue', published: `${CALLERS} native-queue`, full: 'ts' },
  }),
  onOneHost('64B', '64 B one way', {}, 'iceoryx2'),
  onOneHost('2MiB', '2 MiB one way', bulk, 'iceoryx2'),
  onOneHost('round-trip', '64 B round trip', ping, 'iceoryx2'),
  onOneHost('paced', '1 000 requests of 64 B a second', paced(1000)),
  onOneHost('busy', '64 B round trip beside two busy loops', { ...ping, ...busy, stretch: 2 }),
  workload('TLS', 'tls-64B', '64 B one way with TLS', {
    tls: true,
    adds: { full: `${OURS} node:tls grpc` },
  }),
  workload('TLS', 'tls-2MiB', '2 MiB one way with TLS', {
    ...bulk,
    tls: true,
    adds: { published: `${OURS} node:tls`, full: 'grpc' },
  }),
  ...[1, 10, 100, 1000].map(clients),
  workload('Many clients', 'broadcast', '1 KiB to each of 10 clients, counting deliveries', {
    pattern: 'down',
    sizes: [KiB],
    clients: 10,
    adds: { full: `${TRIO} ws nats` },
  }),
  workload('A delayed link', 'delay', '2 MiB to the server, 20 ms each way', {
    ...delayed,
    adds: { full: `${TRIO} zeromq grpc grpc-js` },
  }),
  workload('A delayed link', 'delay-down', '2 MiB to the client, 20 ms each way', {
    ...delayed,
    pattern: 'down',
    adds: { full: `${TRIO} grpc grpc-js` },
  }),
  ...exchanges('-short', ', at a sixteenth', 250, 2 ** 28, { adds: { full: `${OURS} python` } }),
  ...exchanges('', '', 4000, 2 ** 32, { fresh: true, long: true, adds: { full: `${OURS} python` } }),
  workload(MEMORY, 'volume-8GiB', '8 GiB one way in messages of 2 MiB', {
    ...bulk,
    count: 4096,
    fresh: true,
    long: true,
    adds: { full: 'mqtt grpc' },
  }),
  workload(MEMORY, 'count-1x', '1 million messages of 64 B', { ...scaling, count: 1e6 }),
  workload(MEMORY, 'count-10x', '10 million messages of 64 B', { ...scaling, count: 1e7, alongside: true }),
  workload(MEMORY, 'idle-peers', 'Memory for each of 1 000 idle peers', {
    pattern: 'idle-memory',
    clients: 1000,
    fresh: true,
    adds: { full: `${TRIO} ws` },
  }),
  workload(MEMORY, 'idle-cpu', 'Processor time of an idle, connected communicator', {
    pattern: 'idle-cpu',
    long: true,
    adds: { targets: 'native', full: 'ts' },
  }),
]

export function contendersOf({ adds }: Workload, preset: Preset): string[] {
  return [...new Set(INCLUDED[preset].flatMap((each) => adds[each]?.split(' ') ?? []))]
}

export function featureOf({ pattern }: Workload): Feature | undefined {
  return FEATURES.find((feature) => feature === pattern)
}
