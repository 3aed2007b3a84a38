import type { IClientOptions } from 'mqtt'
import { onAbort } from '../../base/abort.ts'
import { MAX_DELAY, systemClock, timeout } from '../../base/clock.ts'
import { ConnectionError, NetQueueError } from '../../base/errors.ts'
import { connectFailed } from '../link.ts'
import type { TransportSettings } from '../options.ts'
import type { Link, TransportEvents } from '../transport.ts'
import type { Broker } from './broker.ts'
import type { Connections } from './connections.ts'
import type { DialectClients, MqttDialect } from './dialect.ts'
import { Echo, RETRY_PERIOD } from './echo.ts'
import { randomClientId } from './options.ts'
import { controlPiece, Kind, randomNonce, readHeader, Topics } from './piece.ts'
import { Presence } from './presence.ts'
import { ServerLinks } from './server-links.ts'

/** How long a new server listens for an older one, on top of two round trips. */
const CLAIM_TIME = 50
/** How long it then waits for that one to stop listening, as in a restart whose two halves overlap. */
const HANDOVER_TIME = 3000
const FIRST_BACKOFF = 25
const LAST_BACKOFF = 2000

/** A server's side of the broker: one connection for all links, made again whenever it breaks. */
export class MqttListener {
  readonly #settings: TransportSettings
  readonly #events: TransportEvents
  readonly #connections: Connections
  readonly #topics: Topics
  readonly #presence = new Presence()
  /** The same for every connection, so that the broker drops one that we have given up. */
  readonly #clientId = randomClientId()
  readonly #links: ServerLinks
  readonly #others: DialectClients | undefined
  #broker: Broker | undefined
  /** Publishes the state of its presence on the present connection. */
  #announce = (): void => {}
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
    this.#topics = new Topics(settings.mqtt.topicPrefix)
    this.#links = new ServerLinks(settings, connections.size, accept, this.#leaveIfIdle)
    this.#others = dialect?.clients(connections, accept, this.#leaveIfIdle)
  }

  get #leaving(): boolean {
    return this.#presence.state === 'leaving'
  }

  /** Resolves once the first connection serves. */
  async listen(): Promise<void> {
    const first = await this.#joinFirst()
    this.#stay(first).catch((error: NetQueueError) => this.#leaving || this.#events.fatal(error))
  }

  /** Gives the prefix up, opens no more links, and leaves the broker when the last has ended. */
  stopListening(): void {
    if (this.#leaving) return
    this.#presence.state = 'leaving'
    this.#links.listening = false
    this.#others?.stopListening()
    this.#announce()
    this.#leaveIfIdle()
  }

  readonly #leaveIfIdle = (): void => {
    if (this.#leaving && this.#links.empty && !this.#others?.size) this.#broker?.close()
  }

  /** Tries for `connectTimeout`, unless the broker refuses. */
  async #joinFirst(): Promise<Broker> {
    const time = this.#settings.session.connectTimeout
    const late = new AbortController()
    let last: NetQueueError | undefined
    const timer = timeout(
      () => {
        late.abort()
        this.#broker?.destroy(last ?? connectFailed(this.#broker.remote, 'no answer'))
      },
      Math.min(time, MAX_DELAY),
    ).unref()
    try {
      for (let failures = 0; !late.signal.aborted; await backOff(failures++, late.signal)) {
        const outcome = await this.#join()
        if (!(outcome instanceof Error)) return outcome
        if (outcome.code !== 'CONNECT') throw outcome
        last = outcome
      }
    } finally {
      timer.close()
    }
    const advice = `gave up after session.connectTimeout (${time} ms)`
    throw new ConnectionError('CONNECT', `${last?.message}; ${advice}`, { cause: last })
  }

  /** A broker that has served us once may refuse anything while it is redeployed, so only a rival ends this. */
  async #stay(broker: Broker): Promise<void> {
    const warned = new Set<string>()
    let outcome: Broker | NetQueueError = broker
    for (let failures = 0; ; outcome = await this.#join()) {
      if (!(outcome instanceof Error)) {
        outcome = await outcome.closed
        failures = 0
        warned.clear()
      }
      if (outcome.code === 'LISTEN' || this.#leaving) throw outcome
      if (!warned.has(outcome.code)) this.#events.warning(outcome)
      warned.add(outcome.code)
      await backOff(failures++)
    }
  }

  /** One attempt. Gives the connection, or why there is none. */
  async #join(): Promise<Broker | NetQueueError> {
    const nonce = randomNonce()
    const will = { topic: this.#topics.presence, payload: controlPiece(Kind.down, nonce) }
    try {
      const options: IClientOptions = { clientId: this.#clientId, ...(await this.#connections.options()), will }
      if (this.#leaving) return new ConnectionError('CLOSED', 'the server has stopped listening')
      const broker = (this.#broker = this.#connections.open(options))
      void broker.closed.then((reason) => this.#links.drop(broker, reason))
      await this.#serve(broker, nonce)
      return broker
    } catch (error) {
      this.#broker?.destroy()
      return error as NetQueueError
    }
  }

  /** Subscribes, and on the first connection makes sure that the broker delivers and that the prefix is free. */
  async #serve(broker: Broker, nonce: bigint): Promise<void> {
    const topics = this.#topics
    const presence = this.#presence
    const inbox = topics.toServer(this.#settings.id)
    const echo = new Echo(broker, inbox)
    const echoed = new Promise<void>((resolve) => {
      broker.onMessage = (topic, piece) => {
        if (this.#others?.receive(broker, topic, piece)) return
        const header = readHeader(piece)
        if (header === undefined) return
        if (topic === topics.presence) this.#meet(broker, presence.hear(header, piece))
        else if (echo.hear(header)) resolve()
        else this.#links.receive(broker, nonce, topic, header, piece)
      }
    })
    await this.#connections.admission(broker)
    this.#announce = () => broker.publishChecked(topics.presence, presence.announcement(nonce))
    presence.ahead.clear()
    this.#connections.size.check(broker, inbox)
    const began = systemClock.now()
    await broker.subscribe([topics.toServer('+'), topics.presence])
    if (presence.state === 'starting') {
      const roundTrip = systemClock.now() - began
      this.#announce()
      while (!echo.heard) {
        echo.send()
        await broker.wait(RETRY_PERIOD, echoed)
      }
      await this.#claim(broker, CLAIM_TIME + 2 * roundTrip)
    }
    this.#announce()
    await this.#others?.serve(broker)
  }

  /** Takes the prefix once an announcement has gone unopposed for `patience` milliseconds. */
  async #claim(broker: Broker, patience: number): Promise<void> {
    const presence = this.#presence
    const deadline = systemClock.now() + Math.min(HANDOVER_TIME, this.#settings.session.connectTimeout / 2)
    for (await broker.wait(patience); presence.ahead.size > 0; await broker.wait(patience)) {
      while (presence.ahead.size > 0) {
        if (systemClock.now() > deadline) throw this.#taken(broker)
        await broker.wait(CLAIM_TIME / 5)
      }
      this.#announce()
    }
    if (this.#leaving) return
    presence.state = 'serving'
    this.#links.listening = true
  }

  #meet(broker: Broker, rival: ReturnType<Presence['hear']>): void {
    if (rival === undefined || this.#leaving) return
    const serving = this.#presence.state === 'serving'
    if (rival.wins) return serving ? broker.destroy(this.#taken(broker)) : undefined
    this.#announce()
    if (!serving || rival.instance === this.#lastRival) return
    this.#lastRival = rival.instance
    const text = `a second server tried to use ${this.#where(broker)}, and was told to leave`
    // It was a successor if this one has made way for it by then.
    const warn = (): unknown => this.#leaving || this.#events.warning(new NetQueueError('LISTEN', text))
    timeout(warn, HANDOVER_TIME).unref()
  }

  #where(broker: Broker): string {
    return `"${this.#settings.mqtt.topicPrefix}" at ${broker.remote}`
  }

  #taken(broker: Broker): NetQueueError {
    const advice = 'stop it, or give this one another mqtt.topicPrefix'
    return new NetQueueError('LISTEN', `another server is using ${this.#where(broker)}; ${advice}`)
  }
}

/** Waits longer after each failure, or until `signal` aborts. */
function backOff(failures: number, signal?: AbortSignal): Promise<void> {
  const pause = Math.min(FIRST_BACKOFF * 2 ** failures, LAST_BACKOFF) * (0.5 + Math.random() / 2)
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve()
    const forget = signal && onAbort(signal, resolve)
    timeout(() => resolve(forget?.()), pause).unref()
  })
}
