import { EventEmitter } from 'node:events'
import type { Clock } from '../base/clock.ts'
import { Group } from '../base/validate.ts'
import { ClientSide } from '../session/client.ts'
import type { PeerInfo } from '../session/info.ts'
import type { Message } from '../session/receive/message.ts'
import { ServerSide } from '../session/server.ts'
import type { PeerStats, Totals } from '../session/stats.ts'
import type { Address } from '../transport/options.ts'
import type { Backend } from './backend.ts'
import type {
  CloseOptions,
  CommunicatorEvents,
  DrainOptions,
  GetManyOptions,
  GetOptions,
  Hold,
  PostOptions,
  PutOptions,
  TryGetOptions,
  WaitOptions,
} from './calls.ts'
import type { Channel } from './channel.ts'
import type { ChannelOptions } from './channels.ts'
import { Core } from './core.ts'
import { EncodedPort, type Share, type SharedHandle } from './encoded-port.ts'
import { EXTENSION, type Extension } from './extension.ts'
import type { ResolvedOptions, Settings } from './options.ts'
import { redact } from './settings.ts'

const CLOSE_TIMEOUT = 30_000
const DRAIN_DEADLINE = 30_000
/** In characters. A longer one is cut. */
const MAX_REASON = 200

/**
 * A server or a client: a queue to each of its peers, and one from each. While a session lives, its messages arrive
 * once and in order, through any number of broken links. {@link createServer} and {@link createClient} make one.
 *
 * @typeParam Out - What it sends.
 * @typeParam In - What it receives. Nothing checks that a peer keeps to it.
 */
export class Communicator<Out = unknown, In = Out> extends EventEmitter<CommunicatorEvents> implements AsyncDisposable {
  /** Its UUID, in lower case. */
  readonly id: string
  /** The options in force. */
  readonly options: ResolvedOptions<Out, In>
  /** The engine in use. MQTT and gRPC always run on `'ts'`. */
  readonly engine: 'native' | 'ts'
  /**
   * Resolves when it is listening or connected. Awaiting it is optional: messages wait for the link, and a fatal error
   * (`LISTEN`, `CONNECT`, `TLS`, `UNAUTHORIZED`, `DUPLICATE_ID`, `PROTOCOL`) also rejects every pending and later call.
   */
  readonly ready: Promise<void>
  readonly #core: Core
  readonly #queue: Channel<Out, In>
  readonly #share: Share
  #handle: SharedHandle | undefined

  /** @internal */
  constructor(settings: Settings, backend: Backend, clock: Clock, share: Share) {
    super()
    this.id = settings.id
    this.options = redact(settings) as ResolvedOptions<Out, In>
    this.engine = backend.engine
    const core = (this.#core = new Core(settings, backend.open, clock, this as EventEmitter))
    this.#queue = core.channels.unnamed.front as Channel<Out, In>
    this.#share = share
    this.ready = core.readiness.promise
  }

  /** Where a server listens, with the port that it got, or what a client last connected to. Undefined until {@link ready}. */
  get address(): Address | undefined {
    return this.#core.address
  }

  /** The IDs of the peers that have a session, with or without a link. */
  get peers(): string[] {
    return [...this.#core.sessions.keys()]
  }

  /** The counters of each peer that has a session, by its ID. */
  stats(): Record<string, PeerStats> {
    return Object.fromEntries(Array.from(this.#core.sessions, ([peer, session]) => [peer, session.stats()]))
  }

  /** The totals over all peers, past and present. It is cheap enough for every scrape of a metrics system. */
  totals(): Totals {
    const { counters, sessions, budget } = this.#core
    return { ...counters, peers: sessions.size, incomingBytes: budget.incoming, outgoingBytes: budget.outgoing }
  }

  /** Who a peer is. Undefined if it has no session. */
  info(peer: string): PeerInfo | undefined {
    return this.#core.sessions.get(peerId(peer))?.info()
  }

  /**
   * A named queue inside the same sessions, with its own order and credit. The same name gives the same channel.
   * Messages for a channel that the receiver has not opened yet wait for it.
   *
   * @param name - 1 to 128 bytes of text. Names that start with `$` are reserved.
   * @throws A `TypeError` for a bad name or for options that differ from the first call's; a `RangeError` past 256 channels.
   * @example
   * ```ts
   * const frames = queue.channel('frames', { queueSize: 2, overflow: 'drop-oldest' })
   * ```
   */
  channel<ChannelOut = unknown, ChannelIn = ChannelOut>(
    name: string,
    options?: ChannelOptions<ChannelOut, ChannelIn>,
  ): Channel<ChannelOut, ChannelIn> {
    return this.#core.channels.open(name, options as ChannelOptions | undefined) as Channel<ChannelOut, ChannelIn>
  }

  /**
   * Sends `data`, serialized once, and resolves when every addressed peer has it in its receive queue. Leave `data`
   * unchanged until then: large binary values are sent from where they are, and their buffers can never be transferred
   * afterwards. A broadcast to nobody resolves. One failed peer does not stop the others; the error lists who failed.
   *
   * Awaiting each `put` costs a round trip. For speed, start many and await them together, or use {@link post}.
   *
   * @throws `ENCODE`, `TOO_LARGE`, `QUEUE_FULL`, `PEER_GONE`, `SESSION_LOST` or `CLOSED`, as a rejection.
   * @example
   * ```ts
   * await Promise.all(jobs.map((job) => queue.put(job, { to: worker })))
   * ```
   */
  put(data: Out, options?: PutOptions): Promise<void> {
    return this.#queue.put(data, options)
  }

  /**
   * The same delivery as {@link put}, without a promise. Leave `data` unchanged until {@link flush} settles. What a
   * peer cannot be given shows as a `lost` event, and fails the next `flush`.
   *
   * @returns False when the caller should `await writable()` before it posts more.
   * @throws `ENCODE` or `CLOSED`, at once.
   * @example
   * ```ts
   * for (const event of events) if (!queue.post(event)) await queue.writable()
   * await queue.flush()
   * ```
   */
  post(data: Out, options?: PostOptions): boolean {
    return this.#queue.post(data, options)
  }

  /**
   * Resolves when there is room again for the peers of the last {@link post}; if they have room, for those that made an
   * earlier one of this turn return false. A slow peer does not hold up a loop that posts to others.
   *
   * @throws `CLOSED`, as a rejection.
   */
  writable(options?: WaitOptions): Promise<void> {
    return this.#queue.writable(options)
  }

  /**
   * Resolves when everything sent so far is acknowledged. Each channel has a `flush` of its own.
   *
   * @throws As a rejection, the error of a message that is lost meanwhile, or of a post lost since the last `flush`.
   */
  flush(options?: WaitOptions): Promise<void> {
    for (const hook of this.#core.beforeFlush) hook()
    return this.#queue.flush(options)
  }

  /**
   * The next message, from any peer or from those named. Concurrent calls are served in order. It waits for a named
   * peer that has not joined yet, and a server's plain `get` outlives its clients.
   *
   * @throws As a rejection: `DECODE` for a message that cannot be decoded, after which the queue goes on; `PEER_GONE`
   * once all the named peers have left and their messages are read; `CLOSED` after the end, once the queue is empty.
   * @example
   * ```ts
   * const { peer, data } = await queue.get({ signal: AbortSignal.timeout(1000) })
   * ```
   */
  get(options?: GetOptions): Promise<Message<In>> {
    return this.#queue.get(options)
  }

  /**
   * Waits for one message and returns all that are ready. It is the fastest way to read. A message that cannot be
   * decoded is skipped, with a `warning` event.
   *
   * @throws `PEER_GONE` or `CLOSED`, as {@link get} does.
   */
  getMany(options?: GetManyOptions): Promise<Message<In>[]> {
    return this.#queue.getMany(options)
  }

  /**
   * The next message if one is ready. It never waits, and messages arrive only while the event loop turns.
   *
   * @throws `DECODE` for a message that cannot be decoded, after which the queue goes on.
   */
  tryGet(options?: TryGetOptions): Message<In> | undefined {
    return this.#queue.tryGet(options)
  }

  /**
   * Reads until the end. It ends quietly at a close and throws a fatal error. `break` leaves the queue open and loses
   * nothing. A message that cannot be decoded is skipped, with a `warning` event.
   *
   * @example
   * ```ts
   * for await (const { peer, data } of queue) queue.post(answer(data), { to: peer })
   * ```
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<Message<In>> {
    return this.#queue[Symbol.asyncIterator]()
  }

  /**
   * Takes no new peers or messages, flushes, says goodbye, and waits for each peer's goodbye. A server answers a
   * client's goodbye by itself; a client says its own when it closes. Messages that still arrive stay readable.
   * Later calls return the same promise.
   *
   * @throws As a rejection, if it ends with something unacknowledged: `CLOSED` after the timeout or the deadline, or what ended the session.
   */
  close(options?: CloseOptions): Promise<void> {
    try {
      const group = new Group(options, '')
      const timeout = group.number('timeout', 0, Infinity, CLOSE_TIMEOUT)
      return this.#core.close(timeout, group.finish(group.number('deadline', 0, Infinity, Infinity)))
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /**
   * Server: the shutdown for SIGTERM. It stops listening at once, so that a successor can bind, and clients with
   * `reconnect: 'always'` send nothing new here. It closes when what they had sent has been read and answered, and
   * calls, streams and every {@link hold} have finished.
   *
   * @throws As {@link close} does; a `TypeError` on a client. Both are rejections.
   * @example
   * ```ts
   * process.once('SIGTERM', () => queue.drain())
   * ```
   */
  drain(options?: DrainOptions): Promise<void> {
    try {
      const group = new Group(options, '')
      return this.#core.drain(
        this.#server('drain'),
        group.finish(group.number('deadline', 0, Infinity, DRAIN_DEADLINE)),
      )
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /**
   * Keeps a {@link drain} from closing until this is released. Take one for work that goes on after your loop has asked
   * for its next message.
   */
  hold(): Hold {
    const { holds } = this.#core
    const release = (): void => void holds.delete(hold)
    const hold: Hold = { release, [Symbol.dispose]: release }
    holds.add(hold)
    return hold
  }

  /**
   * Server: ends a peer's session at once, with `EVICTED` on both sides, and drops what is queued for it and from it.
   * To keep it from joining again, refuse it in `authenticate`.
   *
   * @param reason - The peer sees its first 200 characters.
   * @returns False if the peer has no session and has left nothing unread.
   * @throws A `TypeError` on a client.
   */
  evict(peer: string, reason?: string): boolean {
    this.#server('evict')
    if (reason !== undefined && typeof reason !== 'string') throw new TypeError('reason must be a string')
    return this.#core.evict(peerId(peer), reason?.slice(0, MAX_REASON))
  }

  /** {@link close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** Ends at once, without a goodbye: to its peers it looks like a crash. What is unacknowledged fails with `CLOSED`. */
  destroy(): void {
    this.#core.destroy()
  }

  /**
   * Client: drops the link without flushing or ending the session. Messages wait until {@link reconnect}.
   *
   * @throws A `TypeError` on a server.
   */
  disconnect(): void {
    this.#client('disconnect').disconnect()
  }

  /**
   * Client: resumes after {@link disconnect}, or starts a new session if that one has expired. The `reconnect` or
   * `join` event tells when.
   *
   * @throws A `TypeError` on a server.
   */
  reconnect(): void {
    this.#client('reconnect').reconnect()
  }

  /**
   * A handle with which any number of workers can put and get on this communicator, through `attach` from
   * `net-queue/threads`. This thread still does the I/O, so its event loop must keep turning.
   *
   * @example
   * ```ts
   * new Worker('./worker.js', { workerData: queue.share() })
   * ```
   */
  share(): SharedHandle {
    return (this.#handle ??= this.#share(new EncodedPort(this.#core)))
  }

  /** Keeps the process alive while it is open, which is the default. */
  ref(): this {
    this.#core.status.ref(true)
    return this
  }

  /** Lets the process exit even though it is open. */
  unref(): this {
    this.#core.status.ref(false)
    return this
  }

  /** @internal */
  [EXTENSION](): Extension {
    return this.#core.extension
  }

  #client(method: string): ClientSide {
    const { side } = this.#core
    if (side instanceof ClientSide) return side
    throw new TypeError(`${method}() is a method of clients`)
  }

  #server(method: string): ServerSide {
    const { side } = this.#core
    if (side instanceof ServerSide) return side
    throw new TypeError(`${method}() is a method of servers`)
  }
}

function peerId(peer: unknown): string {
  if (typeof peer !== 'string') throw new TypeError('peer must be a peer ID')
  return peer.toLowerCase()
}
