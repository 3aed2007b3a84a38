import { isIPv6 } from 'node:net'

const EXPECTED = 'host must be a host name or address'

/** The `host` option without the brackets of an IPv6 address. Throws for text that no lookup could ever resolve. */
export function checkHost(given: string): string {
  const host = given.replace(/^\[(.+)\]$/, '$1')
  if (isIPv6(host) || /^[^\s\p{Cc}/\\:@?#,;=*"'[\]<>]{1,255}$/u.test(host)) return host
  // A URL may hold a password, so none is repeated.
  if (/\/\/|@/.test(given)) throw new TypeError(`${EXPECTED}, not a URL`)
  const [, name, port] = /^([^:]+|\[.+\]):(\d+)$/.exec(given) ?? []
  if (port) throw new TypeError(`${EXPECTED}, without a port: write host: '${name}', port: ${port}`)
  throw new TypeError(`${EXPECTED}, not ${JSON.stringify(given.slice(0, 80))}`)
}
