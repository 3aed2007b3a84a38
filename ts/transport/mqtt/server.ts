import { randomInt } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { IClientOptions } from 'mqtt'
import { timeout } from '../../base/clock.ts'
import { ConnectionError, NetQueueError } from '../../base/errors.ts'
import type { TransportSettings } from '../options.ts'
import { FramedLink } from '../framed-link.ts'
import { connectFailed } from '../link.ts'
import type { Link, TransportEvents } from '../transport.ts'
import { randomClientId, type Broker } from './broker.ts'
import type { Connections } from './connections.ts'
import type { DialectClients, MqttDialect } from './dialect.ts'
import { Echo, RETRY_PERIOD } from './echo.ts'
import { controlPiece, Kind, randomNonce, readHeader, Topics, type Header } from './piece.ts'
import { MqttPipe, WINDOW } from './pipe.ts'
import { Presence } from './presence.ts'

/** Data pieces that all clients together may have on their way here: half of what Mosquitto queues for a reader. */
const SHARED_WINDOW = 500
/** Links that one client ID may have at once: its own, ones that it gave up, and a newcomer's. */
const LINKS_PER_CLIENT = 8
/** How long a new server listens for an older one, on top of two round trips. */
const CLAIM_TIME = 50
const FIRST_BACKOFF = 25
const LAST_BACKOFF = 2000

/** A server's side of the broker: one connection for all links, made again whenever it breaks. */
export class MqttListener {
  readonly #settings: TransportSettings
  readonly #events: TransportEvents
  readonly #connections: Connections
  readonly #accept: (link: Link) => void
  readonly #topics: Topics
  readonly #presence = new Presence()
  /** The same for every connection, so that the broker drops one that we have given up. */
  readonly #clientId = randomClientId()
  readonly #stop = new AbortController()
  /** By the client's topic, then by nonce, with the answer that opened each. */
  readonly #links = new Map<string, Map<bigint, { pipe: MqttPipe; answer: Buffer }>>()
  readonly #others: DialectClients | undefined
  #broker: Broker | undefined
  #lastRival: bigint | undefined

  constructor(
    settings: TransportSettings,
    events: TransportEvents,
    connections: Connections,
    accept: (link: Link) => void,
    dialect?: MqttDialect,
  ) {
    this.#settings = settings
    this.#events = events
    this.#connections = connections
    this.#accept = accept
    this.#topics = new Topics(settings.mqtt.topicPrefix)
    this.#others = dialect?.clients(connections, accept, () => {
      if (this.#stop.signal.aborted) this.close()
    })
  }

  /** Resolves once the first connection serves. */
  async listen(): Promise<void> {
    const first = await this.#join(this.#settings.session.connectTimeout)
    this.#stay(first).catch((error: NetQueueError) => {
      if (!this.#stop.signal.aborted) this.#events.fatal(error)
    })
  }

  /** Opens no more links, and leaves the broker when the last has ended. */
  close(): void {
    this.#stop.abort()
    if (this.#links.size === 0 && !this.#others?.size) this.#broker?.close()
  }

  async #stay(broker: Broker): Promise<void> {
    for (;;) {
      const reason = await broker.closed
      if (reason.code !== 'CONNECT' || this.#stop.signal.aborted) throw reason
      this.#events.warning(reason)
      await sleep(FIRST_BACKOFF, undefined, { ref: false })
      broker = await this.#join(Infinity)
    }
  }

  /** Tries to connect for `time` milliseconds. */
  async #join(time: number): Promise<Broker> {
    const late = new AbortController()
    const expire = (): void => {
      late.abort()
      this.#broker?.destroy(last ?? connectFailed(this.#broker.remote, 'no answer'))
    }
    const timer = time === Infinity ? undefined : timeout(expire, time).unref()
    let last: NetQueueError | undefined
    try {
      for (let backoff = FIRST_BACKOFF; ; backoff = Math.min(backoff * 2, LAST_BACKOFF)) {
        const options = { clientId: this.#clientId, ...(await this.#connections.options()) }
        if (this.#stop.signal.aborted) throw new ConnectionError('CLOSED', 'the communicator is closed')
        const nonce = randomNonce()
        const will = { topic: this.#topics.presence, payload: controlPiece(Kind.down, nonce) }
        const broker = (this.#broker = this.#connections.open({ ...options, will }))
        void broker.closed.then((reason) => this.#dropLinks(reason, options))
        try {
          await this.#serve(broker, nonce)
          return broker
        } catch (error) {
          broker.destroy()
          if (!(error instanceof NetQueueError) || error.code !== 'CONNECT') throw error
          last = error
        }
        const pause = backoff * (0.5 + Math.random() / 2)
        await sleep(pause, undefined, { ref: false, signal: late.signal }).catch(() => {})
        if (!late.signal.aborted) continue
        const advice = `gave up after session.connectTimeout (${time} ms)`
        throw new ConnectionError('CONNECT', `${last.message}; ${advice}`, { cause: last })
      }
    } finally {
      timer?.close()
    }
  }

  /** Subscribes, and on the first connection makes sure that the prefix is free and that the broker delivers. */
  async #serve(broker: Broker, nonce: bigint): Promise<void> {
    const topics = this.#topics
    const presence = this.#presence
    const inbox = topics.toServer(this.#settings.id)
    const echo = new Echo(broker, inbox)
    const announce = (): void => broker.publishChecked(topics.presence, presence.announcement(nonce))
    const echoed = new Promise<void>((resolve) => {
      broker.onMessage = (topic, piece) => {
        if (this.#others?.receive(broker, topic, piece)) return
        const header = readHeader(piece)
        if (header === undefined) return
        if (topic === topics.presence) this.#meet(broker, presence.rival(header, piece), announce)
        else if (echo.hear(header)) resolve()
        else if (presence.serving) this.#receive(broker, nonce, topic, header, piece)
      }
    })
    await broker.connected
    this.#connections.size.check(broker, inbox)
    const began = performance.now()
    await broker.subscribe([topics.toServer('+'), topics.presence])
    if (!presence.serving) {
      const roundTrip = performance.now() - began
      announce()
      while (!echo.heard) {
        echo.send()
        await broker.wait(RETRY_PERIOD, echoed)
      }
      await broker.wait(CLAIM_TIME + 2 * roundTrip)
      presence.serving = true
    }
    announce()
    await this.#others?.serve(broker)
  }

  #meet(broker: Broker, rival: ReturnType<Presence['rival']>, announce: () => void): void {
    if (rival === undefined) return
    const where = `"${this.#settings.mqtt.topicPrefix}" at ${broker.remote}`
    if (rival.wins) {
      const advice = 'stop it, or give this one another mqtt.topicPrefix'
      return broker.destroy(new NetQueueError('LISTEN', `another server is using ${where}; ${advice}`))
    }
    announce()
    if (rival.instance === this.#lastRival) return
    this.#lastRival = rival.instance
    this.#events.warning(new NetQueueError('LISTEN', `a second server tried to use ${where}, and was told to leave`))
  }

  #receive(broker: Broker, connection: bigint, topic: string, header: Header, piece: Buffer): void {
    const { kind, nonce } = header
    const known = this.#links.get(topic)?.get(nonce)
    if (known && kind !== Kind.open) return known.pipe.receive(header, piece)
    const client = this.#topics.sender(topic)
    if (client === undefined) return
    const reply = this.#topics.toClient(client)
    if (known) broker.publish(reply, known.answer)
    else if (kind === Kind.open) this.#open(broker, connection, client, header)
    else if (kind === Kind.data || kind === Kind.probe) broker.publish(reply, controlPiece(Kind.reset, nonce))
  }

  #open(broker: Broker, connection: bigint, client: string, { nonce, window }: Header): void {
    const inbox = this.#topics.toServer(client)
    const links = this.#links.get(inbox) ?? new Map()
    if (this.#stop.signal.aborted || links.size >= LINKS_PER_CLIENT) return
    const topic = this.#topics.toClient(client)
    // A random start means that pieces replayed from an earlier link with this nonce fit nowhere.
    const first = randomInt(2 ** 40)
    const grant = (): number => Math.min(Math.ceil(SHARED_WINDOW / (this.#links.size || 1)), WINDOW)
    const over = (): void => {
      links.delete(nonce)
      if (links.size === 0) this.#links.delete(inbox)
      if (this.#stop.signal.aborted) this.close()
    }
    const { size } = this.#connections
    const remote = `the client on ${inbox}`
    const pipe = new MqttPipe({ broker, topic, remote, nonce, first, window, size, grant, over })
    const answer = controlPiece(Kind.accept, nonce, { number: first, ack: first, window: grant() }, connection)
    this.#links.set(inbox, links.set(nonce, { pipe, answer }))
    broker.publish(topic, answer)
    const link = new FramedLink(pipe, this.#settings.connection)
    link.claimedId = client
    this.#accept(link)
  }

  #dropLinks(reason: NetQueueError, options: IClientOptions): void {
    const pipes = [...this.#links.values()].flatMap((links) => [...links.values()].map(({ pipe }) => pipe))
    const longest = pipes.reduce((most, pipe) => Math.max(most, pipe.longestFlying), 0)
    void this.#connections.size.broke(longest, this.#topics.toClient(this.#settings.id), options)
    for (const pipe of pipes) pipe.fail(reason)
  }
}
