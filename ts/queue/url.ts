// Turns URLs into the options that they stand for. No error here repeats one, since it may hold a password.
import type { Options, Settings, Url } from './options.ts'
import { resolveSettings } from './settings.ts'

const MAX_URLS = 64
const CONFLICTS = ['host', 'port', 'path', 'backend'] as const
const SCHEMES = new Map<string, { backend: Settings['backend']; secure?: boolean; tls?: string }>([
  ['tcp', { backend: 'tcp', tls: 'tls' }],
  ['tls', { backend: 'tcp', secure: true }],
  ['ipc', { backend: 'tcp' }],
  ['mqtt', { backend: 'mqtt', tls: 'mqtts' }],
  ['mqtts', { backend: 'mqtt', secure: true }],
  ['grpc', { backend: 'grpc', tls: 'grpcs' }],
  ['grpcs', { backend: 'grpc', secure: true }],
])

/** Whether a first argument is an address, and not the options. */
export function isUrl(value: unknown): value is Url | readonly Url[] {
  return typeof value === 'string' || value instanceof URL || Array.isArray(value)
}

/** The settings for each of the communicator's addresses. They differ in nothing else. */
export function resolveAddresses(options: unknown): Settings[] {
  const { url, ...rest } = Object(options) as Options & { purpose?: unknown }
  if (url === undefined) return [resolveSettings(options)]
  const conflict = CONFLICTS.find((name) => Reflect.get(rest, name) !== undefined)
  if (conflict) throw new TypeError(`url conflicts with ${conflict}; remove one`)
  const urls: readonly unknown[] = Array.isArray(url) ? url : [url]
  if (urls.length === 0 || urls.length > MAX_URLS) throw new RangeError(`url must list 1 to ${MAX_URLS} addresses`)
  if (urls.length > 1 && rest.purpose === 'server') throw new TypeError('url must be a single address for a server')
  const parsed = urls.map((each, index) => parse(each, Array.isArray(url) ? `url[${index}]` : 'url', rest))
  if (parsed.some(({ scheme }) => scheme !== parsed[0].scheme))
    throw new TypeError('url must list addresses of one scheme')
  const shown = Array.isArray(url) ? Object.freeze(parsed.map((each) => each.shown)) : parsed[0].shown
  const all: Settings[] = []
  for (const { stated } of parsed) {
    all.push(Object.freeze({ ...resolveSettings({ ...rest, ...stated, id: all[0]?.id ?? rest.id }), url: shown }))
  }
  return all
}

function parse(given: unknown, option: string, options: Options): { scheme: string; shown: string; stated: object } {
  if (typeof given !== 'string' && !(given instanceof URL)) throw new TypeError(`${option} must be a string or a URL`)
  const text = String(given)
  const [, prefix = '', remainder = ''] = /^([a-z][a-z\d+.-]{0,15}):\/\/(.*)$/is.exec(text) ?? []
  const scheme = prefix.toLowerCase()
  const { backend, secure, tls } = SCHEMES.get(scheme) ?? {}
  if (!backend) {
    const known = [...SCHEMES.keys()].map((name) => `${name}://`).join(', ')
    throw new TypeError(`${option} must start with one of ${known}${scheme && `, not ${scheme}://`}`)
  }
  // A path is taken as it is written, unless a `URL` has escaped it.
  if (scheme === 'ipc') {
    if (remainder === '') throw new TypeError(`${option} has no path after ipc://`)
    return { scheme, shown: text, stated: { path: given instanceof URL ? unescape(remainder, option) : remainder } }
  }
  if (!URL.canParse(text)) throw new TypeError(`${option} is not a valid URL; write ${scheme}://HOST:PORT`)
  const url = new URL(text)
  const hasUser = url.username !== '' || url.password !== ''
  if (url.hostname === '') throw new TypeError(`${option} has no host; write ${scheme}://HOST:PORT`)
  if (!['', '/'].includes(url.pathname + url.search + url.hash)) {
    throw new TypeError(`${option} may have no path, query or fragment; in a password, escape / ? and # with %`)
  }
  if (hasUser && backend !== 'mqtt')
    throw new TypeError(`${option} may have a user or password only for MQTT; use credentials`)
  if (tls && options.security !== undefined) {
    throw new TypeError(`${option} has ${scheme}://, which conflicts with security; write ${tls}://`)
  }
  const stated = {
    backend,
    host: url.hostname,
    port: url.port === '' ? undefined : Number(url.port),
    security: secure ? (options.security ?? {}) : undefined,
    mqtt: hasUser ? withUser(options.mqtt, url, option) : options.mqtt,
  }
  return { scheme, shown: `${scheme}://${hasUser ? '[redacted]@' : ''}${url.host}`, stated }
}

function withUser(mqtt: Options['mqtt'], url: URL, option: string): Options['mqtt'] {
  const options = { ...mqtt?.options }
  for (const name of ['username', 'password'] as const) {
    if (url[name] === '') continue
    if (options[name] !== undefined) throw new TypeError(`${option} conflicts with mqtt.options.${name}; remove one`)
    options[name] = unescape(url[name], option)
  }
  return { ...mqtt, options }
}

function unescape(text: string, option: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw new TypeError(`${option} has a % that is no escape; write it as %25`)
  }
}
