// Turns flags and the environment into a communicator's options.
import { createHash, timingSafeEqual } from 'node:crypto'
import { bytes, json, type Options, pickle, type SecurityOptions, type Serializer, structured } from '../index.ts'
import { type Flags, type Request, UsageError } from './usage.ts'

const SERIALIZERS = new Map<string, () => unknown>(Object.entries({ structured, json, bytes, pickle }))

export function optionsOf({ command, url, flags, timeout }: Request): Options {
  const { env } = process
  const serializer = SERIALIZERS.get(flags.serializer ?? 'structured')
  if (!serializer) throw new UsageError('--serializer must be structured, json, bytes or pickle')
  if (serializer === bytes && (flags.json || command === 'call')) {
    throw new UsageError('--serializer bytes cannot carry JSON values')
  }
  if (serializer === json && flags.raw) throw new UsageError('--serializer json cannot carry --raw bytes')
  const onBroker = /^mqtts?:/i.test(url)
  if (flags.prefix !== undefined && !onBroker) throw new UsageError('--prefix needs an mqtt:// or mqtts:// URL')
  const login = {
    username: env.NET_QUEUE_MQTT_USERNAME || undefined,
    password: env.NET_QUEUE_MQTT_PASSWORD || undefined,
  }
  const credentials = env.NET_QUEUE_CREDENTIALS
  // An unset shell variable must not leave a server open that was meant to be closed.
  if (credentials === '') throw new UsageError('NET_QUEUE_CREDENTIALS is empty; unset it to do without')
  return {
    url,
    id: flags.id,
    name: flags.name,
    serializer: serializer() as Serializer<unknown>,
    session: { connectTimeout: timeout },
    security: securityOf(url, flags, command === 'listen' && !onBroker),
    ...(onBroker && { mqtt: { topicPrefix: flags.prefix, options: login } }),
    ...(credentials && (command === 'listen' ? { authenticate: demand(credentials) } : { credentials })),
  }
}

function securityOf(url: string, { key, cert, ca, servername }: Flags, serves: boolean): SecurityOptions | undefined {
  if (!/^(tls|mqtts|grpcs):/i.test(url)) {
    if ((key ?? cert ?? ca ?? servername) === undefined) return undefined
    throw new UsageError('--key, --cert, --ca and --servername need a tls://, grpcs:// or mqtts:// URL')
  }
  const own = key === undefined || cert === undefined ? undefined : { key, certificate: cert }
  if (!own && (serves || (key ?? cert) !== undefined)) throw new UsageError('TLS needs both --key and --cert')
  if (serves && servername !== undefined) throw new UsageError('--servername is for the side that connects')
  const passphrase = process.env.NET_QUEUE_PASSPHRASE || undefined
  return serves ? { ...own, clientCa: ca, passphrase } : { identity: own, certificate: ca, servername, passphrase }
}

function demand(credentials: string): Options['authenticate'] {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest()
  return (_peer, given) => given !== undefined && timingSafeEqual(digest(given), digest(credentials))
}
