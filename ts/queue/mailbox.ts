import type { Codec } from '../serializers/codec.ts'
import { ConnectionError, type NetQueueError } from '../base/errors.ts'
import { blank, Fifo } from '../base/fifo.ts'
import { type Message, ShortMessage } from '../session/receive/message.ts'
import { Inbox, type Parcel } from '../session/inbox.ts'
import { quiet } from '../session/receipt.ts'
import type { Turns } from './turns.ts'

/** Departed peers that are remembered. A `get` from one that left before these waits as for one that has yet to join. */
const REMEMBERED = 16_384

/** One call that wants messages. */
export interface Request<In> {
  readonly codec: Codec<never, In>
  readonly from: readonly string[] | undefined
  readonly signal: AbortSignal | undefined
  /** 0 asks for one message and fails on one that cannot be decoded. More asks for an array, and skips those. */
  readonly max: number
}

interface Waiter extends Request<unknown> {
  resolve(result: unknown): void
  reject(reason: unknown): void
  promise: Promise<unknown> | undefined
  abort: (() => void) | undefined
}

/** Every peer's unread messages, and the calls that wait for them. */
export class Mailbox {
  /** Inboxes that still hold messages of a peer that has left. */
  orphans = 0
  private readonly turns: Turns
  readonly skip: (error: NetQueueError) => void
  private readonly inboxes = new Map<string, Inbox>()
  /** Inboxes that may hold something. They take turns, so that a busy peer cannot starve the others. */
  private ready = new Fifo<Inbox>()
  private readonly waiters = new Set<Waiter>()
  private readonly departed = new Set<string>()
  /** Waiters are not served until the turn ends. */
  private held = false
  private rotation = 0
  /** The first parcel of the only ready inbox, while nothing but `takeQuickly` has touched the line, and none is held. */
  private front: Parcel | undefined = undefined
  private end: NetQueueError | undefined

  /** `skip` is told of each undecodable message that no call fails for. */
  constructor(turns: Turns, skip: (error: NetQueueError) => void) {
    this.turns = turns
    this.skip = skip
  }

  get awaited(): boolean {
    return this.waiters.size > 0
  }

  open(peer: string, session: Inbox['session']): Inbox {
    let inbox = this.inboxes.get(peer)
    if (inbox) this.orphans--
    else this.inboxes.set(peer, (inbox = new Inbox(peer)))
    this.departed.delete(peer)
    inbox.session = session
    return inbox
  }

  leave(peer: string): void {
    const inbox = this.inboxes.get(peer) as Inbox
    inbox.session = undefined
    this.orphans++
    this.departed.add(peer)
    if (this.departed.size > REMEMBERED) this.departed.delete(this.departed.values().next().value as string)
    this.tidy(inbox)
    // Not at once: a client whose server restarted under the same ID has it back before this turn ends.
    if (this.awaited) this.hold()
  }

  /** Nothing more will arrive. Calls get what is queued, and then `error`. */
  close(error: NetQueueError): void {
    this.end ??= error
    this.serveAll()
  }

  arrived(inbox: Inbox): void {
    if (inbox.empty) return
    this.list(inbox)
    // A lone call can overtake no other. Were it held, a turn with many busy peers would pile up one huge array for it.
    if (this.held && this.waiters.size > 1) return
    for (const waiter of this.waiters) {
      if (!waiter.from || waiter.from.includes(inbox.peer)) this.serve(waiter)
      if (inbox.empty) break
    }
  }

  /** Puts a message that was taken back at the front of its peer's queue. Call `serveAll` afterwards. */
  restore(peer: string, chunks: Uint8Array[], more: boolean): void {
    let inbox = this.inboxes.get(peer)
    if (!inbox) {
      this.inboxes.set(peer, (inbox = new Inbox(peer)))
      this.orphans++
    }
    inbox.restore(chunks, more)
    this.list(inbox)
  }

  serveAll(): void {
    if (!this.held) for (const waiter of this.waiters) this.serve(waiter)
  }

  /** What `request` asks for, if it is ready. Throws `DECODE` as {@link Request.max} says. */
  take<In>(request: Request<In>): Message<In> | Message<In>[] | undefined {
    const { codec, from, max } = request
    this.front = undefined
    let inbox = this.pick(from)
    if (!inbox) return undefined
    if (max === 0) {
      try {
        return inbox.take(codec)
      } finally {
        this.tidy(inbox)
      }
    }
    const parts: Message<In>[][] = []
    let count = 0
    for (; inbox; inbox = count < max ? this.pick(from) : undefined) {
      const part = inbox.takeParcel(codec, max - count, this.skip)
      // A serializer that asked for messages meanwhile saw another parcel in front.
      this.front = undefined
      parts.push(part)
      count += part.length
      this.tidy(inbox)
    }
    return count === 0 ? undefined : parts.length === 1 ? parts[0] : join(parts, count)
  }

  /** `receive`, for one message from any peer without a signal. */
  receiveOne<In>(request: Request<In>): Promise<unknown> {
    const taken = this.takeQuickly(request.codec)
    if (taken === undefined) return this.receive(request)
    // Reading a property tells the optimizer the message's shape, and so that it has no `then` to look for.
    void taken.peer
    return taken instanceof ShortMessage ? Promise.resolve(taken) : Promise.reject(taken)
  }

  /** The next message from any peer, or why it cannot be decoded, if that is quick and need not wait for its turn. */
  takeQuickly<In>(codec: Codec<never, In>): Message<In> | NetQueueError | undefined {
    const front = this.front ?? this.findFront()
    return front !== undefined && front.count > 1 && !this.turns.overdue() ? front.takeQuickly(codec) : undefined
  }

  receive<In>(request: Request<In>): Promise<unknown> {
    const { signal } = request
    if (signal?.aborted) return Promise.reject(signal.reason)
    if (!this.held && (this.ready.length > 0 || this.end || request.from)) {
      if (this.turns.overdue()) this.hold()
      else {
        try {
          const result = this.take(request)
          if (result) return Promise.resolve(result)
        } catch (error) {
          return Promise.reject(error)
        }
        const error = this.futile(request.from)
        if (error) return quiet(Promise.reject(error))
      }
    }
    return this.wait(request)
  }

  private findFront(): Parcel | undefined {
    return this.ready.length === 1 && !this.held ? (this.front = this.ready.at(0)?.first) : undefined
  }

  private wait({ codec, from, signal, max }: Request<unknown>): Promise<unknown> {
    let waiter!: Waiter
    const promise = new Promise((resolve, reject) => {
      waiter = { codec, from, signal, max, resolve, reject, promise: undefined, abort: undefined }
    })
    waiter.promise = promise
    if (signal) {
      waiter.abort = () => {
        this.waiters.delete(waiter)
        waiter.reject(signal.reason)
      }
      signal.addEventListener('abort', waiter.abort, { once: true })
    }
    this.waiters.add(waiter)
    this.turns.schedule()
    return promise
  }

  private serve(waiter: Waiter): void {
    try {
      const result = this.take(waiter)
      if (result) waiter.resolve(result)
      else {
        const error = this.futile(waiter.from)
        if (!error) return
        quiet(waiter.promise as Promise<unknown>)
        waiter.reject(error)
      }
    } catch (error) {
      waiter.reject(error)
    }
    this.waiters.delete(waiter)
    if (waiter.abort) waiter.signal?.removeEventListener('abort', waiter.abort)
  }

  private hold(): void {
    if (this.held) return
    this.held = true
    this.front = undefined
    this.turns.atEnd(() => {
      this.held = false
      this.serveAll()
    })
  }

  /** Why waiting is of no use, if it is not. */
  private futile(from: readonly string[] | undefined): NetQueueError | undefined {
    if (this.end || !from?.every((peer) => this.departed.has(peer))) return this.end
    const text = from.length === 1 ? `${from[0]} has left` : `all ${from.length} named peers have left`
    return new ConnectionError('PEER_GONE', `${text}, and there is nothing more to read`, { peer: from[0] })
  }

  /** The inbox to read next. */
  private pick(from: readonly string[] | undefined): Inbox | undefined {
    if (from) {
      for (let tried = 0; tried < from.length; tried++) {
        const inbox = this.inboxes.get(from[(this.rotation = (this.rotation + 1) % from.length)])
        if (inbox && !inbox.empty) return inbox
      }
      return undefined
    }
    const { ready } = this
    for (let inbox = ready.at(0); inbox; inbox = ready.at(0)) {
      if (!inbox.empty) {
        if (ready.length > 1) ready.push(ready.shift() as Inbox)
        return inbox
      }
      inbox.listed = false
      ready.shift()
    }
    return undefined
  }

  private list(inbox: Inbox): void {
    this.front = undefined
    if (inbox.listed) return
    inbox.listed = true
    this.ready.push(inbox)
  }

  private tidy(inbox: Inbox): void {
    if (inbox.session || !inbox.empty || !this.inboxes.delete(inbox.peer)) return
    this.orphans--
    // Named gets never pass along the line, so it is cleared of dead inboxes here, once they are the majority.
    if (this.ready.length > 2 * this.inboxes.size) {
      for (const other of this.ready.drain()) {
        other.listed = false
        if (!other.empty) this.list(other)
      }
    }
    // Another call may be waiting for this peer alone, and now in vain.
    if (this.waiters.size > 1) this.hold()
  }
}

/** `Array.flat` is several times slower. */
function join<T>(parts: T[][], length: number): T[] {
  const whole = blank<T>(length) as T[]
  let at = 0
  for (const part of parts) for (let index = 0; index < part.length; index++) whole[at++] = part[index]
  return whole
}
