// Checks the options and fills in the defaults.
import { randomUUID } from 'node:crypto'
import { totalmem } from 'node:os'
import { MAX_DELAY } from '../base/clock.ts'
import { ConnectionError, type NetQueueError, reasonOf } from '../base/errors.ts'
import { checkGrpcOptions } from '../transport/grpc/options.ts'
import { checkHost } from '../transport/host.ts'
import { checkPath } from '../transport/ipc/path.ts'
import { resolveBroker } from '../transport/mqtt/options.ts'
import type { Pem, SecurityOptions } from '../transport/options.ts'
import type { ResolvedOptions, Settings } from './options.ts'
import { pickle } from '../serializers/pickle/index.ts'
import { INLINE, type InlineSerializer, type Serializer } from '../serializers/serializer.ts'
import { structured } from '../serializers/structured/index.ts'
import { MAX_PEER_NAME, MIN_KEEP_ALIVE } from '../wire/handshake.ts'
import { MAX_TRANSPORT_SIZE } from '../wire/frame.ts'
import { UUID } from '../base/uuid.ts'
import { Group } from '../base/validate.ts'

const KiB = 1024
const MiB = 1024 * KiB
const GiB = 1024 * MiB
const ANY_SIZE = Number.MAX_SAFE_INTEGER
const TRANSPORT_SIZES = { tcp: MAX_TRANSPORT_SIZE, grpc: MiB, mqtt: 512 * KiB }
const CREDENTIALS_SIZE = 8 * KiB
const CREDENTIALS = `text of at most ${CREDENTIALS_SIZE} bytes`
const QUEUE = { queueSize: Infinity, queueBytes: 32 * MiB, overflow: 'wait' } as const
const ENGINES = ['auto', 'native', 'ts'] as const
const REDACTED = '[redacted]'

export function resolveSettings(options: unknown): Settings {
  const top = new Group(options, '')
  const purpose = top.choice('purpose', ['server', 'client'] as const)
  const backend = top.choice('backend', ['tcp', 'mqtt', 'grpc'] as const, 'tcp')
  const wire = top.choice('wire', ['net-queue', 'python'] as const, 'net-queue')
  const listens = purpose === 'server' && backend !== 'mqtt'
  const security = top.has('security') ? resolveSecurity(top.group('security'), listens) : undefined
  const serializer = top.value('serializer', isSerializer, 'an object with dump and load functions')
  const path = top.text('path', () => true, 'the name of a file')
  const usualPort = backend !== 'mqtt' ? 51_966 : security ? 8883 : 1883
  const port = top.integer('port', listens || path !== undefined ? 0 : 1, 65_535, usualPort)
  // `resolveAddresses` has read it. This lists it among the known options.
  top.has('url')
  const settings: Settings = {
    purpose,
    name: top.text('name', isName, `text of at most ${MAX_PEER_NAME} characters`),
    backend,
    engine: top.has('engine') ? top.choice('engine', ENGINES) : defaultEngine(),
    id: top.text('id', (id) => UUID.test(id.toLowerCase()), 'a UUID')?.toLowerCase() ?? randomUUID(),
    host: checkHost(top.text('host', () => true, 'a host name or address') ?? '127.0.0.1'),
    port: path === undefined ? port : 0,
    path: path === undefined ? undefined : checkPath(path),
    pathMode: top.integer('pathMode', 0, 0o777, 0o600),
    workers: top.integer('workers', 1, 64, 1),
    serializer: serializer ?? defaultSerializer(wire),
    wire,
    connection: resolveConnection(top.group('connection'), TRANSPORT_SIZES[backend]),
    session: resolveSession(top.group('session')),
    security,
    credentials: top.value(
      'credentials',
      (value): value is Settings['credentials'] => typeof value === 'function' || fitsHello(value),
      `${CREDENTIALS} or a function`,
      true,
    ),
    authenticate: top.value(
      'authenticate',
      (value): value is Settings['authenticate'] => typeof value === 'function',
      'a function',
    ),
    mqtt: resolveMqtt(top.group('mqtt')),
    grpc: resolveGrpc(top.group('grpc')),
  }
  top.finish()
  // Ignoring any of these would leave the application less protected than it believes.
  if (path !== undefined && backend !== 'tcp') throw new TypeError(`path conflicts with backend: '${backend}'`)
  if (path === undefined && settings.pathMode !== 0o600) throw new TypeError('pathMode needs a path')
  if (purpose === 'client' && settings.authenticate) throw new TypeError('authenticate is an option of servers')
  if (purpose === 'server' && settings.credentials !== undefined && !settings.authenticate) {
    throw new TypeError('credentials is an option of clients; a server checks them with authenticate')
  }
  if (settings.connection.oversize === 'split' && settings.connection.overflow !== 'wait') {
    throw new TypeError("connection.oversize: 'split' needs overflow: 'wait', or pieces would go missing")
  }
  if (purpose === 'client' && wire === 'python' && settings.credentials !== undefined) {
    throw new TypeError("credentials cannot be sent with wire: 'python'")
  }
  if (
    settings.connection.oversize === 'split' &&
    !(settings.serializer as Partial<InlineSerializer>)[INLINE]?.splittable
  ) {
    throw new TypeError("connection.oversize: 'split' needs the bytes() or stream() serializer")
  }
  const stated = { host: top.has('host'), port: top.has('port') }
  return Object.freeze(backend === 'mqtt' ? { ...settings, ...resolveBroker(settings, stated) } : settings)
}

/** The settings as the application may see, log and inspect them. */
export function redact(settings: Settings): ResolvedOptions {
  const { security, credentials, mqtt, grpc } = settings
  const hide = (value: unknown): string | undefined => (value === undefined ? undefined : REDACTED)
  // A library's options may hold a secret under any name, so only numbers and flags are shown.
  const library = (options: Record<string, unknown>): Record<string, unknown> =>
    Object.fromEntries(
      Object.entries(options).map(([name, value]) => [
        name,
        typeof value === 'number' || typeof value === 'boolean' ? value : REDACTED,
      ]),
    )
  return Object.freeze({
    ...settings,
    credentials: hide(credentials),
    security: security && {
      servername: security.servername,
      key: hide(security.key),
      // It may be one file with the key.
      certificate: hide(security.certificate),
      passphrase: hide(security.passphrase),
      clientCa: hide(security.clientCa),
      identity: security.identity && { key: REDACTED, certificate: REDACTED },
    },
    mqtt: { ...mqtt, options: library(mqtt.options) },
    grpc: { options: library(grpc.options) },
  })
}

function defaultEngine(): Settings['engine'] {
  const NET_QUEUE_ENGINE = process.env.NET_QUEUE_ENGINE || undefined
  return new Group({ NET_QUEUE_ENGINE }, '').choice('NET_QUEUE_ENGINE', ENGINES, 'auto')
}

function resolveConnection(group: Group, transportSize: number): Settings['connection'] {
  return group.finish({
    putMerge: group.flag('putMerge', true),
    getMerge: group.flag('getMerge', true),
    efficientSize: group.integer('efficientSize', 1, GiB, 64 * KiB),
    transportSize: group.integer('transportSize', 64, MAX_TRANSPORT_SIZE, transportSize),
    messageSize: group.integer('messageSize', 1, ANY_SIZE, GiB),
    oversize: group.choice('oversize', ['refuse', 'split'] as const, 'refuse'),
    ...resolveQueue(group, QUEUE),
    sendBytes: group.integer('sendBytes', 1, Infinity, GiB),
    totalBytes: group.integer('totalBytes', 64 * KiB, Infinity, Math.floor(usableMemory() / 2)),
    sharedMemory:
      group.value('sharedMemory', (value) => value === 'auto' || value === false, "'auto' or false") ?? 'auto',
    spin: group.number('spin', 0, 0.1, 0.1),
  })
}

type QueueSettings = Pick<Settings['connection'], keyof typeof QUEUE>

export function resolveQueue(group: Group, defaults: QueueSettings): QueueSettings {
  return {
    queueSize: group.integer('queueSize', 1, Infinity, defaults.queueSize),
    queueBytes: group.integer('queueBytes', 1, Infinity, defaults.queueBytes),
    overflow: group.choice('overflow', ['wait', 'drop-oldest', 'drop-newest'] as const, defaults.overflow),
  }
}

/** The machine's memory, or a container's limit. */
function usableMemory(): number {
  return Math.min(totalmem(), process.constrainedMemory?.() || Infinity)
}

function resolveSession(group: Group): Settings['session'] {
  return group.finish({
    connectTimeout: group.duration('connectTimeout', 1, 30_000),
    keepAlive: group.integer('keepAlive', MIN_KEEP_ALIVE, MAX_DELAY, 5000),
    expiry: group.duration('expiry', 0, 300_000),
    maxPeers: group.integer('maxPeers', 1, 1_000_000, 10_000),
    reconnect: group.choice('reconnect', ['resume', 'always'] as const, 'resume'),
    failover: group.duration('failover', 0, 5000),
    stallTimeout: group.duration('stallTimeout', 1, Infinity),
  })
}

function resolveSecurity(group: Group, listens: boolean): SecurityOptions {
  const file = <T>(owner: Group, name: string, accepts: (value: unknown) => value is T, required = false): T => {
    const value = owner.value(name, accepts, 'the path or the bytes of a PEM file', true)
    if (required && value === undefined) throw new TypeError(`${owner.path(name)} is required`)
    // An array is copied, since it is read again when a file is renewed.
    return (Array.isArray(value) ? [...value] : value) as T
  }
  const identity = group.has('identity') ? group.group('identity') : undefined
  const security = group.finish({
    key: file(group, 'key', isPem, listens),
    certificate: file(group, 'certificate', isPemList, listens),
    passphrase: group.text('passphrase', () => true, 'text', true),
    servername: group.text('servername', (name) => name.length > 0 && name.length <= 255, 'a host name'),
    clientCa: file(group, 'clientCa', isPemList),
    identity: identity?.finish({
      key: file(identity, 'key', isPem, true),
      certificate: file(identity, 'certificate', isPemList, true),
    }),
  })
  if (!listens && security.clientCa) throw new TypeError('security.clientCa is an option of TCP and gRPC servers')
  return security
}

function resolveMqtt(group: Group): Settings['mqtt'] {
  const usable = (prefix: string): boolean => /^[^$+#\p{Cc}][^+#\p{Cc}]{0,999}$/u.test(prefix) && prefix.isWellFormed()
  return group.finish({
    topicPrefix:
      group.text('topicPrefix', usable, 'a topic of 1 to 1000 characters without +, # or a leading $') ?? 'net-queue',
    options: group.record('options'),
  })
}

function resolveGrpc(group: Group): Settings['grpc'] {
  return group.finish({ options: checkGrpcOptions(group.record('options')) })
}

/** Gives the text for one handshake. If the application's function fails, that attempt fails, and there is a warning. */
export function credentialsOf(
  { credentials }: Settings,
  warn: (error: NetQueueError) => void,
): () => string | undefined | Promise<string> {
  if (typeof credentials !== 'function') return () => credentials
  return async () => {
    try {
      const text = await credentials()
      if (fitsHello(text)) return text
      throw new TypeError(`it must return ${CREDENTIALS}`)
    } catch (cause) {
      const error = new ConnectionError('CONNECT', `the credentials function failed: ${reasonOf(cause)}`, { cause })
      warn(error)
      throw error
    }
  }
}

function fitsHello(credentials: unknown): credentials is string {
  return typeof credentials === 'string' && Buffer.byteLength(JSON.stringify(credentials)) - 2 <= CREDENTIALS_SIZE
}

function isName(name: string): boolean {
  return name.length <= 2 * MAX_PEER_NAME && [...name].length <= MAX_PEER_NAME
}

function isPem(value: unknown): value is string | Uint8Array {
  return (typeof value === 'string' || value instanceof Uint8Array) && value.length > 0
}

function isPemList(value: unknown): value is Pem | Pem[] {
  return Array.isArray(value) ? value.length > 0 && [...value].every(isPem) : isPem(value)
}

export function defaultSerializer(wire: Settings['wire']): Serializer {
  return wire === 'python' ? pickle() : structured()
}

export function isSerializer(value: unknown): value is Serializer {
  const { dump, load } = Object(value) as Partial<Serializer>
  return typeof dump === 'function' && typeof load === 'function'
}
