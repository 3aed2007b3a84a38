// What the application's `mqtt.options` may say, and the options that the `mqtt` package gets. It does not load that.
import { randomBytes } from 'node:crypto'
import type { ConnectionOptions } from 'node:tls'
import type { IClientOptions } from 'mqtt'
import { hostAndPort } from '../link.ts'
import type { Address, TransportSettings } from '../options.ts'

/** For any other name, the package falls back on a connection in the clear. */
const PROTOCOL = /^(mqtts?|tcp|ssl|tls|wss?)(\+unix)?$/
const ENCRYPTED = /^(mqtts|ssl|tls|wss)/

/** 23 letters and digits: the longest client identifier that every broker must accept. */
export const randomClientId = (): string => `nq${randomBytes(11).toString('hex').slice(1)}`

const plainName = (protocol: unknown): string => String(protocol).toLowerCase().replace(/:$/, '')
const plainHost = (host: unknown): string => String(host).replace(/^\[(.+)\]$/, '$1')
const protocolOf = ({ servers, protocol }: IClientOptions): string =>
  plainName(servers?.[0]?.protocol ?? protocol ?? 'mqtt')
const isDefault = ({ host, port }: Address): boolean => host === '127.0.0.1' && (port === 1883 || port === 8883)

/**
 * The broker's address. `hostname` or `servers` in `mqtt.options` fill in a part that the application has not
 * `stated`. Throws for options that contradict it, or that would turn TLS off.
 */
export function resolveBroker(settings: TransportSettings, stated: Record<'host' | 'port', boolean>): Address {
  const given = settings.mqtt.options as IClientOptions
  const protocol = protocolOf(given)
  const option = given.servers ? 'mqtt.options.servers' : 'mqtt.options.hostname'
  if (!PROTOCOL.test(protocol)) throw new TypeError("mqtt.options.protocol must be 'mqtt', 'mqtts', 'ws' or 'wss'")
  if (ENCRYPTED.test(plainName(given.protocol)) && !ENCRYPTED.test(protocol)) {
    throw new TypeError(`${option} would turn off the TLS that mqtt.options.protocol asks for`)
  }
  // With TLS, the package would drop the socket's path and use the port.
  const secure = settings.security !== undefined || ENCRYPTED.test(protocol)
  if ((given.unixSocket || protocol.endsWith('+unix')) && (secure || !isDefault(settings))) {
    throw new TypeError(`mqtt.options names a Unix socket, which conflicts with ${secure ? 'TLS' : 'host and port'}`)
  }
  if (settings.security && protocol.startsWith('ws') && given.createWebsocket) {
    throw new TypeError('mqtt.options.createWebsocket would bypass security; use mqtt.options.wsOptions')
  }
  const named: Partial<Address> = given.servers?.[0] ?? { host: given.hostname || undefined }
  const host = plainHost(named.host ?? settings.host)
  const port = Number(named.port ?? settings.port)
  if (!/^[^\s\0/@]{1,255}$/.test(host) || !Number.isInteger(port) || port < 1 || port > 0xffff) {
    throw new TypeError(`${option} is not a usable address; use the options host and port`)
  }
  if ((stated.host && host !== settings.host) || (stated.port && port !== settings.port)) {
    const other = hostAndPort(settings.host, settings.port)
    throw new TypeError(`${option} names ${hostAndPort(host, port)}, but host and port name ${other}; remove one`)
  }
  return { host, port }
}

/** The options of the `mqtt` package for these settings. Reconnecting, resubscribing and pinging are ours to do. */
export function brokerOptions(settings: TransportSettings, tls: ConnectionOptions | undefined): IClientOptions {
  const given = settings.mqtt.options as IClientOptions
  const protocol = protocolOf(given) as IClientOptions['protocol'] & string
  const web = protocol.startsWith('ws')
  const options: IClientOptions & { socket: undefined } = {
    keepalive: Math.min(Math.max(Math.ceil(settings.session.keepAlive / 500), 10), 0xffff),
    connectTimeout: 10_000,
    ...given,
    protocol,
    host: settings.host,
    port: settings.port,
    // It becomes part of a URL.
    hostname: web && settings.host.includes(':') ? `[${settings.host}]` : undefined,
    servers: undefined,
    socket: undefined,
    transformWsUrl: (url, all, client) => checkUrl(given.transformWsUrl?.(url, all, client) ?? url, url, settings),
    clean: true,
    manualConnect: false,
    reconnectPeriod: 0,
    resubscribe: false,
    queueQoSZero: false,
    timerVariant: { set: () => 0, clear() {} },
  }
  if (!tls) return options
  if (!web) return { ...options, ...(tls as IClientOptions), protocol: 'mqtts' }
  // A redirect or a connection of the application's own making would not be checked against `security`.
  const wsOptions = { ...given.wsOptions, ...tls, followRedirects: false, createConnection: undefined }
  return { ...options, protocol: 'wss', forceNativeWebSocket: false, wsOptions } as IClientOptions
}

/** `transformWsUrl` may sign a URL. It may not lead away from a stated address, or out of TLS. */
function checkUrl(url: string, original: string, address: Address): string {
  if (url === original) return url
  const [from, to] = [new URL(original), new URL(url)]
  const downgraded = from.protocol === 'wss:' && to.protocol !== 'wss:'
  if (!downgraded && (to.host === from.host || isDefault(address))) return url
  throw new TypeError(`transformWsUrl turns ${from.origin} into ${to.origin}; use the options host, port and security`)
}
