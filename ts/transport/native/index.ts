// The native TCP engine, as a transport.
import { lookup } from 'node:dns/promises'
import { isIP } from 'node:net'
import type { TlsConfig } from '../../../binding.cjs'
import type { Addon } from '../../base/addon.ts'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import type { Address, TransportSettings } from '../options.ts'
import { connectFailed, hostAndPort, IGNORE, listenFailed, mergeLimit } from '../link.ts'
import type { Link, Transport, TransportEvents } from '../transport.ts'
import { Driver, type Tenant } from './driver.ts'
import { systemError } from './events.ts'
import { NativeLink } from './link.ts'
import { nativeTls } from './tls.ts'

/** Connections accepted in one turn. */
const ACCEPT_BURST = 256
/** The pause after a failure to accept, such as running out of descriptors. */
const ACCEPT_RETRY = 100
/** How long one of a name's addresses is given before the next is tried as well. */
const STAGGER = 250

export class NativeTransport implements Transport, Tenant {
  spin = 0
  private readonly addon: Addon
  private readonly settings: TransportSettings
  private readonly events: TransportEvents
  private readonly links = new Set<NativeLink>()
  private driver: Driver | undefined
  private tls: Promise<TlsConfig | undefined> | undefined
  private listener: { id: number; accept: (link: Link) => void } | undefined
  private retry: NodeJS.Timeout | undefined
  /** Set by `close`, and called when the last link has gone. */
  private closed: (() => void) | undefined

  constructor(addon: Addon, settings: TransportSettings, events: TransportEvents) {
    this.addon = addon
    this.settings = settings
    this.events = events
  }

  async listen(accept: (link: Link) => void): Promise<Address> {
    const { host, port } = this.settings
    const tls = await nativeTls(this.addon, this.settings)
    try {
      const [ip] = await addressesOf(host)
      const driver = this.start()
      const { id, ...address } = native(() => driver.engine.listen(ip, port, tls))
      this.listener = { id, accept }
      driver.listeners.set(id, this)
      return address
    } catch (cause) {
      throw listenFailed(hostAndPort(host, port), cause)
    }
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const { host, port } = this.settings
    const tls = await (this.tls ??= nativeTls(this.addon, this.settings))
    try {
      const addresses = await addressesOf(host)
      signal.throwIfAborted()
      return await this.race(addresses, tls, signal)
    } catch (error) {
      if (error instanceof NetQueueError && error.code !== 'CONNECT') throw error
      throw connectFailed(hostAndPort(host, port), error instanceof NetQueueError ? (error.cause ?? error) : error)
    }
  }

  rest(spin: number): void {
    this.spin = spin
    if (spin > 0) this.driver?.expect()
  }

  close(force: boolean): Promise<void> {
    return new Promise((resolve) => {
      const { driver, listener } = this
      if (listener && driver?.listeners.delete(listener.id)) driver.engine.destroy(listener.id)
      this.listener = undefined
      this.closed = resolve
      if (force) for (const link of this.links) link.destroy()
      this.settle()
    })
  }

  acceptable(): void {
    const { driver, listener } = this
    if (!driver || !listener) return
    try {
      for (let count = 0; count < ACCEPT_BURST; count++) {
        const accepted = native(() => driver.engine.accept(listener.id))
        if (!accepted) return
        listener.accept(this.link(driver, accepted.id, hostAndPort(accepted.host, accepted.port)))
      }
      setImmediate(() => this.acceptable())
    } catch (cause) {
      this.events.warning(new NetQueueError('LISTEN', `cannot accept a connection: ${reasonOf(cause)}`, { cause }))
      clearTimeout(this.retry)
      this.retry = setTimeout(() => this.acceptable(), ACCEPT_RETRY).unref()
    }
  }

  failed(error: NetQueueError): void {
    this.events.fatal(error)
  }

  forget(link: NativeLink): void {
    this.links.delete(link)
    this.settle()
  }

  /** The first address that connects. The next is tried when one fails or is slow. */
  private race(addresses: string[], tls: TlsConfig | undefined, signal: AbortSignal): Promise<NativeLink> {
    const driver = this.start()
    const { host, port } = this.settings
    const trying = new Set<NativeLink>()
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined
      const stop = (): void => {
        clearTimeout(timer)
        signal.removeEventListener('abort', abort)
        for (const link of trying) link.destroy()
      }
      const giveUp = (error: unknown): void => (stop(), reject(error))
      const abort = (): void => giveUp(signal.reason)
      const failed = (error: unknown): void => {
        const final = error instanceof NetQueueError && error.code !== 'CONNECT'
        if (final || (addresses.length === 0 && trying.size === 0)) giveUp(error)
        else next()
      }
      const next = (): void => {
        const ip = addresses.shift()
        if (ip === undefined) return
        clearTimeout(timer)
        if (addresses.length > 0) timer = setTimeout(next, STAGGER).unref()
        try {
          const link = this.link(
            driver,
            native(() => driver.engine.connect(ip, port, tls)),
            hostAndPort(host, port),
          )
          trying.add(link)
          link.handler = { ...IGNORE, ended: (error) => (trying.delete(link), failed(error)) }
          // Resolved a turn later, so that an end reported along with the connection still finds this handler.
          link.connected = () => setImmediate(() => trying.delete(link) && (stop(), resolve(link)))
        } catch (error) {
          failed(error)
        }
      }
      signal.addEventListener('abort', abort)
      next()
    })
  }

  private start(): Driver {
    if (this.closed) throw new Error('the communicator has closed')
    return (this.driver ??= Driver.join(this.addon, this.settings.workers, this))
  }

  private link(driver: Driver, id: number, remote: string): NativeLink {
    const link = new NativeLink(driver, id, remote, mergeLimit(this.settings.connection), this)
    this.links.add(link)
    return link
  }

  private settle(): void {
    if (!this.closed || this.links.size > 0) return
    this.driver?.leave(this)
    this.driver = undefined
    this.closed()
  }
}

async function addressesOf(host: string): Promise<string[]> {
  return isIP(host) ? [host] : (await lookup(host, { all: true })).map(({ address }) => address)
}

function native<T>(call: () => T): T {
  try {
    return call()
  } catch (error) {
    throw systemError(reasonOf(error))
  }
}
