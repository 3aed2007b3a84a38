import { randomInt } from 'node:crypto'
import type { NetQueueError } from '../../base/errors.ts'
import { FramedLink } from '../framed-link.ts'
import type { TransportSettings } from '../options.ts'
import type { Link } from '../transport.ts'
import type { Broker } from './broker.ts'
import { Pace } from './pace.ts'
import type { PieceSize } from './piece-size.ts'
import { controlPiece, Kind, Topics, type Header } from './piece.ts'
import { MqttPipe, WINDOW } from './pipe.ts'

/** Data pieces that all clients together may have on their way here: half of what Mosquitto queues for a reader. */
const SHARED_WINDOW = 500
/** Links that one client ID may have at once: its own, ones that it gave up, and a newcomer's. */
const LINKS_PER_CLIENT = 8
/** How many ended links are remembered, and how many clients whose last link met congestion. */
const REMEMBERED = 10_000

function forgetOldest<Key>(keys: Set<Key> | Map<Key, unknown>): void {
  if (keys.size > REMEMBERED) keys.delete(keys.keys().next().value!)
}

/** A server's links, which share its broker connection. */
export class ServerLinks {
  /** Whether it opens new ones. */
  listening = false
  readonly #settings: TransportSettings
  readonly #size: PieceSize
  readonly #accept: (link: Link) => void
  readonly #left: () => void
  readonly #topics: Topics
  /** By the client's topic, then by nonce, with the answer that opened each. */
  readonly #links = new Map<string, Map<bigint, { pipe: MqttPipe; answer: Buffer }>>()
  /** Only these are reset. Any other unknown link may belong to a predecessor or a successor on this prefix. */
  readonly #ended = new Set<bigint>()
  readonly #paces = new Map<string, Pace>()

  /** `left` is called whenever a link has ended. */
  constructor(settings: TransportSettings, size: PieceSize, accept: (link: Link) => void, left: () => void) {
    this.#settings = settings
    this.#size = size
    this.#accept = accept
    this.#left = left
    this.#topics = new Topics(settings.mqtt.topicPrefix)
  }

  get empty(): boolean {
    return this.#links.size === 0
  }

  /** Takes a piece from a client's topic, on the broker connection named `connection`. */
  receive(broker: Broker, connection: bigint, topic: string, header: Header, piece: Buffer): void {
    const { kind, nonce } = header
    const known = this.#links.get(topic)?.get(nonce)
    if (known && kind !== Kind.open) return known.pipe.receive(header, piece)
    const client = this.#topics.sender(topic)
    if (client === undefined) return
    const reply = this.#topics.toClient(client)
    if (known) broker.publish(reply, known.answer)
    else if (kind === Kind.open) this.#open(broker, connection, client, header)
    else if ((kind === Kind.data || kind === Kind.probe) && this.#ended.has(nonce)) {
      broker.publish(reply, controlPiece(Kind.reset, nonce))
    }
  }

  /** Ends them all, because their broker connection has ended. */
  drop(broker: Broker, reason: NetQueueError): void {
    const pipes = [...this.#links.values()].flatMap((links) => [...links.values()].map(({ pipe }) => pipe))
    const longest = pipes.reduce((most, pipe) => Math.max(most, pipe.longestFlying), 0)
    void this.#size.broke(longest, broker, this.#topics.toClient(this.#settings.id))
    for (const pipe of pipes) pipe.fail(reason)
  }

  #open(broker: Broker, connection: bigint, client: string, { nonce, window }: Header): void {
    const from = this.#topics.toServer(client)
    const links = this.#links.get(from) ?? new Map()
    if (!this.listening || links.size >= LINKS_PER_CLIENT) return
    const topic = this.#topics.toClient(client)
    // A random start means that pieces replayed from an earlier link with this nonce fit nowhere.
    const first = randomInt(2 ** 40)
    const grant = (): number => Math.min(Math.ceil(SHARED_WINDOW / (this.#links.size || 1)), WINDOW)
    const pace = this.#paces.get(client) ?? new Pace(this.#settings.session.keepAlive)
    this.#paces.delete(client)
    const over = (): void => {
      links.delete(nonce)
      if (links.size === 0) this.#links.delete(from)
      forgetOldest(this.#ended.add(nonce))
      if (pace.congested) forgetOldest(this.#paces.set(client, pace))
      this.#left()
    }
    const inbox = this.#topics.toServer(this.#settings.id)
    const remote = `the client on ${from}`
    const pipe = new MqttPipe({
      broker,
      topic,
      inbox,
      remote,
      nonce,
      first,
      window,
      size: this.#size,
      pace,
      grant,
      over,
    })
    const answer = controlPiece(Kind.accept, nonce, { number: first, ack: first, window: grant() }, connection)
    this.#links.set(from, links.set(nonce, { pipe, answer }))
    broker.publish(topic, answer)
    const link = new FramedLink(pipe, this.#settings.connection)
    link.claimedId = client
    this.#accept(link)
  }
}
