import { onAbort } from '../base/abort.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { blank } from '../base/fifo.ts'
import type { Codec } from '../serializers/codec.ts'
import type { Inbox } from '../session/receive/inbox.ts'
import { type Message, ShortMessage } from '../session/receive/message.ts'
import { quiet } from '../session/send/receipt.ts'
import type { Context } from './context.ts'
import { ReadyPeers } from './ready-peers.ts'
import { type Ticket, Waiters } from './waiters.ts'

/** What a call wants of a mailbox. */
export interface Request<In = unknown> {
  readonly codec: Codec<never, In>
  /** A `get` fails on a message that cannot be decoded. `getMany` and an iterator's `next` skip it. */
  readonly call: 'get' | 'getMany' | 'next'
  readonly max: number
  readonly from?: readonly string[]
  readonly signal?: AbortSignal
  /** Kept up to date with the calls of this request that wait, if it is there. */
  readonly waiting?: Set<Waiter>
}

/** A call that waits. */
export interface Waiter {
  readonly request: Request
  readonly promise: Promise<unknown>
  resolve(result: unknown): void
  reject(reason: unknown): void
  /** Its place among the waiters, unless it is only postponed. */
  ticket: Ticket<Waiter> | undefined
  unwatch: (() => void) | undefined
}

const DONE = Object.freeze({ done: true, value: undefined })

/** The receiving half of a channel: matches the peers' unread messages with the calls that want them. */
export class Mailbox {
  readonly inboxes: ReadyPeers
  /** For a drain: the iterators in use, those of them that wait, and how often any has asked for a message. */
  readonly readers = { iterators: 0, waiting: 0, steps: 0 }
  /** For a drain: the application has asked for a message, so it is likely to come back for the rest. */
  used = false
  /** On a channel of the package's own: it is told whose messages have come, in place of any call. */
  reader: ((peer: string) => void) | undefined = undefined
  private readonly context: Context
  /** None of these could be served from an inbox that holds something. */
  private readonly waiters = new Waiters<Waiter>()
  /** Calls that came when a loop of ready calls had run for too long, and those behind them. */
  private readonly postponed = new Set<Waiter>()
  private end: NetQueueError | undefined

  constructor(context: Context, channel: string) {
    this.context = context
    this.inboxes = new ReadyPeers(channel, context.budget)
  }

  get awaited(): boolean {
    return this.waiters.size + this.postponed.size > 0 || this.reader !== undefined
  }

  /** Serves the calls that an inbox has something new for. */
  arrived(inbox: Inbox): void {
    this.inboxes.update(inbox)
    if (this.reader) return this.reader(inbox.peer)
    for (let waiter; inbox.first && (waiter = this.waiters.next(inbox.peer));) this.serve(waiter)
    // The event loop has turned. Were they held longer, many busy peers would pile up one huge array for a `getMany`.
    if (this.postponed.size > 0) this.resume()
    if (!inbox.source) this.review(inbox.peer)
  }

  leave(peer: string): void {
    this.inboxes.leave(peer)
    // Not at once: a client whose server restarted under the same ID has it back before this turn ends.
    if (this.waiters.size > 0) this.context.scheduler.atEnd(() => this.review(peer))
  }

  /** Nothing more will arrive. Calls get what is queued, and then `error`. */
  close(error: NetQueueError): void {
    this.end ??= error
    for (const waiter of this.waiters.all()) this.serve(waiter)
  }

  /** Puts messages that were taken back at the front of their peers' queues, in order. */
  restore(messages: readonly { peer: string; chunks: Uint8Array[]; more: boolean }[]): void {
    const inboxes = messages.map(({ peer }) => this.inboxes.reopen(peer))
    for (let at = messages.length - 1; at >= 0; at--) inboxes[at].restore(messages[at].chunks, messages[at].more)
    for (const inbox of new Set(inboxes)) this.arrived(inbox)
  }

  /**
   * The next message, if it lies inside a batch of the only peer that has any and no call has to yield. Without this
   * short cut, an awaited `get` of 64 B takes a quarter more processor time (the benchmark's put-64B).
   */
  takeNext<In>(codec: Codec<never, In>): Message<In> | NetQueueError | undefined {
    const { line } = this.inboxes
    this.used = true
    if (line.length !== 1 || this.postponed.size !== 0) return undefined
    const inbox = line.first?.item as Inbox
    const { first } = inbox
    return first !== undefined && first.count > 1 && !this.context.scheduler.overdue() ? inbox.take(codec) : undefined
  }

  /** What the call resolves with, or why it fails, if that is known now. */
  take(request: Request): unknown {
    const { codec, from, call } = request
    this.used = true
    if (call === 'getMany') return this.takeMany(request)
    for (let inbox; (inbox = this.inboxes.pick(from));) {
      const message = inbox.take(codec)
      this.inboxes.update(inbox)
      if (call === 'get') return message
      if (message instanceof ShortMessage) return { done: false, value: message }
      this.context.reporter.skipped(message as NetQueueError)
    }
    return undefined
  }

  receive(request: Request): Promise<unknown> {
    const { signal, from } = request
    const { scheduler } = this.context
    if (signal?.aborted) return Promise.reject(signal.reason)
    const mayFinish = this.inboxes.line.length > 0 || this.end !== undefined || from !== undefined
    const yields = this.postponed.size > 0 || (mayFinish && scheduler.overdue())
    if (mayFinish && !yields) {
      const outcome = this.take(request) ?? this.futility(request)
      if (outcome instanceof NetQueueError) return rejection(Promise.reject(outcome), outcome)
      if (outcome) return Promise.resolve(outcome)
    }
    const waiter = this.createWaiter(request)
    if (!yields) waiter.ticket = this.waiters.add(waiter, from)
    else if (this.postponed.add(waiter).size === 1) scheduler.atEnd(() => this.resume())
    scheduler.schedule()
    return waiter.promise
  }

  /** Ends an iterator's waiting `next`, which takes nothing. */
  cancel(waiter: Waiter): void {
    this.remove(waiter)
    waiter.resolve(DONE)
  }

  private takeMany({ codec, from, max }: Request): Message[] | undefined {
    const parts: Message[][] = []
    let count = 0
    for (let inbox; count < max && (inbox = this.inboxes.pick(from));) {
      // One batch from each peer in turn.
      const part = blank<Message>(Math.min(inbox.first?.count as number, max - count)) as Message[]
      let length = inbox.takeViews(codec, part)
      for (let left = part.length - length; left > 0 && inbox.first !== undefined; left--) {
        const message = inbox.take(codec)
        if (message instanceof ShortMessage) part[length++] = message
        else this.context.reporter.skipped(message as NetQueueError)
      }
      if (length < part.length) part.length = length
      this.inboxes.update(inbox)
      parts.push(part)
      count += length
    }
    return count === 0 ? undefined : parts.length === 1 ? parts[0] : join(parts, count)
  }

  private createWaiter(request: Request): Waiter {
    let resolve!: Waiter['resolve']
    let reject!: Waiter['reject']
    const promise = new Promise((fulfil, fail) => {
      resolve = fulfil
      reject = fail
    })
    const waiter: Waiter = { request, promise, resolve, reject, ticket: undefined, unwatch: undefined }
    const { signal } = request
    if (request.waiting?.add(waiter)) this.readers.waiting++
    if (signal) {
      waiter.unwatch = onAbort(signal, () => {
        this.remove(waiter)
        reject(signal.reason)
      })
    }
    return waiter
  }

  /** Settles a call if it can, and says whether it has. */
  private serve(waiter: Waiter): boolean {
    const outcome = this.take(waiter.request) ?? this.futility(waiter.request)
    if (!outcome) return false
    this.remove(waiter)
    if (!(outcome instanceof NetQueueError)) waiter.resolve(outcome)
    else {
      rejection(waiter.promise, outcome)
      waiter.reject(outcome)
    }
    return true
  }

  private remove(waiter: Waiter): void {
    if (waiter.ticket) this.waiters.remove(waiter.ticket)
    else this.postponed.delete(waiter)
    waiter.ticket = undefined
    if (waiter.request.waiting?.delete(waiter)) this.readers.waiting--
    waiter.unwatch?.()
  }

  private resume(): void {
    for (const waiter of this.postponed) {
      if (!this.serve(waiter) && this.postponed.delete(waiter))
        waiter.ticket = this.waiters.add(waiter, waiter.request.from)
    }
  }

  /** Fails the calls that now wait in vain for a peer that has left. */
  private review(peer: string): void {
    for (const waiter of this.waiters.naming(peer)) if (waiter.ticket) this.serve(waiter)
  }

  /** The outcome of a call that has found nothing, if waiting is of no use. */
  private futility({ from, call }: Request): unknown {
    const { end } = this
    if (end) return call === 'next' && end.code === 'CLOSED' ? DONE : end
    if (!from?.every((peer) => this.context.peers.departed.has(peer))) return undefined
    const text = from.length === 1 ? `${from[0]} has left` : `all ${from.length} named peers have left`
    return new ConnectionError('PEER_GONE', `${text}, and there is nothing more to read`, { peer: from[0] })
  }
}

/** The end of a queue is no unhandled rejection. A message that cannot be decoded may be one, or it would pass unseen. */
function rejection(promise: Promise<unknown>, error: NetQueueError): Promise<unknown> {
  return error.code === 'DECODE' ? promise : quiet(promise)
}

/** `Array.flat` is several times slower. */
function join<T>(parts: T[][], length: number): T[] {
  const whole = blank<T>(length) as T[]
  let at = 0
  for (const part of parts) for (let index = 0; index < part.length; index++) whole[at++] = part[index]
  return whole
}
