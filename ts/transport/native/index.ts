// The native engine, as a transport.
import { lookup } from 'node:dns/promises'
import { isIP } from 'node:net'
import type { Addon } from '../../base/addon.ts'
import { immediate, timeout } from '../../base/clock.ts'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import type { Address, TransportSettings } from '../options.ts'
import { claim, remover } from '../ipc/socket-file.ts'
import { connectFailed, hostAndPort, IGNORE, listenFailed, mergeLimit, nameOf, wasRefused } from '../link.ts'
import { TcpTransport } from '../tcp/index.ts'
import { Renewable } from '../tls/renewal.ts'
import { NOT_TLS } from '../tls/security.ts'
import type { Link, Transport, TransportEvents } from '../transport.ts'
import { Driver, type Tenant } from './driver.ts'
import { systemError } from './events.ts'
import { NativeLink } from './link.ts'
import type { NativeTls } from './tls.ts'

/** Connections accepted in one turn. */
const ACCEPT_BURST = 256
/** The pause after a failure to accept, such as running out of descriptors. */
const ACCEPT_RETRY = 100
/** How long one of a name's addresses is given before the next is tried as well. */
const STAGGER = 250

interface Listener {
  readonly id: number
  readonly accept: (link: Link) => void
  readonly removeFile?: () => void
  tls: NativeTls | undefined
}

export class NativeTransport implements Transport, Tenant {
  private readonly addon: Addon
  private readonly settings: TransportSettings
  private readonly events: TransportEvents
  private readonly links = new Set<NativeLink>()
  private readonly tls: Renewable<NativeTls> | undefined
  /** Makes the links whose handshake rustls cannot run. */
  private readonly node: TcpTransport
  private driver: Driver | undefined
  private stopped = false
  private listener: Listener | undefined
  private retry: NodeJS.Timeout | undefined
  /** Set by `close`, and called when the last link has gone. */
  private closed: (() => void) | undefined

  constructor(addon: Addon, settings: TransportSettings, events: TransportEvents) {
    this.addon = addon
    this.settings = settings
    this.events = events
    this.node = new TcpTransport(settings, events)
    const { security, purpose } = settings
    this.tls =
      security &&
      new Renewable(security, purpose, events, async (loaded) =>
        (await import('./tls.ts')).nativeTls(addon, loaded, settings, events),
      )
  }

  async listen(accept: (link: Link) => void): Promise<Address> {
    const first = await this.tls?.latest()
    const address = await (first && !first.handshake
      ? this.leave(first, this.settings, accept)
      : this.bind(first, accept))
    this.tls?.watch((tls) => {
      if (this.node.acceptor) this.node.acceptor = tls.acceptor()
      else if (this.listener && tls.handshake) this.listener.tls = tls
      else this.leave(tls, address, accept).catch((error: NetQueueError) => this.events.fatal(error))
    })
    return address
  }

  stopListening(): void {
    this.stopped = true
    this.tls?.stop()
    this.node.stopListening()
    this.unbind()
  }

  /** Lets Node listen in place of the engine, from now on, because rustls cannot use these files. */
  private leave(tls: NativeTls, address: Address, accept: (link: Link) => void): Promise<Address> {
    this.node.acceptor = tls.acceptor()
    this.unbind()
    return this.node.bind(address, accept)
  }

  private unbind(): void {
    const { driver, listener } = this
    this.listener = undefined
    try {
      // First, or a successor could take the socket for a stale one and have replaced it by then.
      listener?.removeFile?.()
    } catch {
      // The next server finds it stale.
    }
    if (listener && driver?.listeners.delete(listener.id)) driver.engine.destroy(listener.id)
  }

  private async bind(tls: NativeTls | undefined, accept: (link: Link) => void): Promise<Address> {
    const { host, port, path, pathMode } = this.settings
    const adopt = (id: number, removeFile?: () => void): void => {
      this.listener = { id, accept, tls, removeFile }
      this.driver?.listeners.set(id, this)
      if (this.stopped) this.unbind()
    }
    if (path) {
      const listen = (): number => this.start().engine.listenAt(path, pathMode, this.sharesMemory)
      await claim(path, () => adopt(native(listen), remover(path)))
      return { host, port, path }
    }
    try {
      const [ip] = await addressesOf(host)
      const { id, ...address } = native(() => this.start().engine.listen(ip, port))
      adopt(id)
      return address
    } catch (cause) {
      throw listenFailed(hostAndPort(host, port), cause)
    }
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const tls = await this.tls?.latest()
    const link = tls && !tls.handshake ? undefined : await this.dial(tls, signal)
    return link ?? this.node.dial(tls?.options, signal)
  }

  private async dial(tls: NativeTls | undefined, signal: AbortSignal): Promise<Link | undefined> {
    const { host, path } = this.settings
    try {
      const addresses = path ? [path] : await addressesOf(host)
      signal.throwIfAborted()
      return await this.race(addresses, tls, signal)
    } catch (error) {
      if (error instanceof NetQueueError && error.code !== 'CONNECT') throw error
      throw connectFailed(nameOf(this.settings), error instanceof NetQueueError ? (error.cause ?? error) : error)
    }
  }

  rest(spin: number, referenced: boolean): void {
    // One poll after another would keep the process alive.
    if (spin > 0 && referenced) this.driver?.expect(spin)
  }

  async close(force: boolean): Promise<void> {
    this.stopListening()
    const others = this.node.close(force)
    await new Promise<void>((resolve) => {
      this.closed = resolve
      if (force) for (const link of this.links) link.destroy()
      this.settle()
    })
    await others
  }

  acceptable(): void {
    const { driver, listener } = this
    const { path } = this.settings
    if (!driver || !listener) return
    try {
      for (let count = 0; count < ACCEPT_BURST; count++) {
        const handshake = listener.tls?.handshake?.()
        const accepted = native(() => driver.engine.accept(listener.id, handshake?.config))
        if (!accepted) return
        const remote = path ? `a client of ${path}` : hostAndPort(accepted.host, accepted.port)
        const link = this.link(driver, accepted.id, remote)
        link.peer = handshake?.with(link.remote)
        listener.accept(link)
      }
      immediate(() => this.acceptable())
    } catch (cause) {
      this.events.warning(new NetQueueError('LISTEN', `cannot accept a connection: ${reasonOf(cause)}`, { cause }))
      this.retry?.close()
      this.retry = timeout(() => this.acceptable(), ACCEPT_RETRY).unref()
    }
  }

  failed(error: NetQueueError): void {
    this.events.fatal(error)
  }

  forget(link: NativeLink): void {
    this.links.delete(link)
    this.settle()
  }

  /**
   * The first address that connects. The next is tried when one fails or is slow. Undefined means that Node should
   * try: rustls could not agree with the server on a handshake, or there is no verdict on its certificate.
   */
  private race(addresses: string[], tls: NativeTls | undefined, signal: AbortSignal): Promise<NativeLink | undefined> {
    const driver = this.start()
    const { port, path } = this.settings
    const trying = new Set<NativeLink>()
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined
      let refusal: unknown
      const stop = (): void => {
        timer?.close()
        signal.removeEventListener('abort', abort)
        for (const link of trying) link.destroy()
      }
      const giveUp = (error: unknown): void => (stop(), reject(error))
      const leaveToNode = (): void => (stop(), resolve(undefined))
      const abort = (): void => giveUp(signal.reason)
      const failed = (error: unknown): void => {
        const final = error instanceof NetQueueError && error.code !== 'CONNECT'
        // A name may have addresses that cannot be reached at all, which says less than a refusal by another.
        if (wasRefused(error)) refusal = error
        if (final) giveUp(error)
        else if (addresses.length === 0 && trying.size === 0) giveUp(refusal ?? error)
        else next()
      }
      const next = (): void => {
        const ip = addresses.shift()
        if (ip === undefined) return
        timer?.close()
        if (addresses.length > 0) timer = timeout(next, STAGGER).unref()
        try {
          const handshake = tls?.handshake?.()
          const { engine } = driver
          const config = handshake?.config
          const id = native(() =>
            path ? engine.connectAt(path, this.sharesMemory, config) : engine.connect(ip, port, config),
          )
          const link = this.link(driver, id, nameOf(this.settings))
          trying.add(link)
          link.peer = handshake?.with(link.remote)
          let connected = false
          const ended = (error: NetQueueError): void => {
            trying.delete(link)
            if (!connected && error.code === 'TLS' && !error.message.includes(NOT_TLS)) leaveToNode()
            else failed(error)
          }
          link.handler = { ...IGNORE, ended }
          link.connected = () => {
            connected = true
            if (handshake && !handshake.decided) return leaveToNode()
            if (link.rejection) return giveUp(link.rejection)
            // Resolved a turn later, so that an end reported along with the connection still finds this handler.
            immediate(() => trying.delete(link) && (stop(), resolve(link)))
          }
        } catch (error) {
          failed(error)
        }
      }
      signal.addEventListener('abort', abort)
      next()
    })
  }

  private get sharesMemory(): boolean {
    return this.settings.connection.sharedMemory !== false
  }

  private start(): Driver {
    if (this.closed) throw new Error('the communicator has closed')
    return (this.driver ??= Driver.join(this.addon, this.settings.workers, this))
  }

  private link(driver: Driver, id: number, remote: string): NativeLink {
    const link = new NativeLink(driver, id, remote, mergeLimit(this.settings.connection), this)
    link.local = this.settings.path !== undefined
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
