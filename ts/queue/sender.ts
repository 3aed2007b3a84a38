import { chunksOf, type Codec, encodeError } from '../serializers/codec.ts'
import { NetQueueError } from '../base/errors.ts'
import type { Hub } from './hub.ts'
import { address, gone, type Recipients } from './recipients.ts'
import { LENGTH_SIZE, MAX_SHORT } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import { SharedCursor } from '../session/cursor.ts'
import { Entry } from '../session/entry.ts'
import type { Manner } from '../session/outbox.ts'
import { ID_SIZE } from '../python/session.ts'
import { Receipt } from '../session/receipt.ts'
import type { Session } from '../session/session.ts'
import { FULL_SLAB, type Slab } from '../session/slab.ts'
import { Shortcut } from './shortcut.ts'
import { totalLength } from '../wire/frame.ts'

/** A slab's worth is written without waiting for the end of the turn. So is this much, at a `flush` or a slab's end. */
const WORTH_A_WRITE = 32 * 1024

/** Where a short message for several peers is encoded. */
let scratch: Uint8Array | undefined
/** Serializers that are running. If one sends something itself, that must not touch the memory being written. */
let encoding = 0

/** Serializes messages into the outboxes of their peers. */
export class Sender {
  /** A put has been made since the owner last cleared this. */
  expecting = false
  private readonly hub: Hub
  /** Messages up to this long are copied into a batch. */
  private readonly shortSize: number
  /** The peers that `post` has found full since the last `writable`, and the peers last addressed. */
  private readonly congested = new Set<Session>()
  private latest: Session | readonly Session[] = []
  /** Into a batch of `latest`, once several messages in a row have joined it. */
  private shortcut: Shortcut | undefined = undefined
  private readonly shared = new SharedCursor()

  constructor(hub: Hub) {
    const { putMerge, efficientSize, transportSize } = hub.settings.connection
    this.hub = hub
    this.shortSize = putMerge ? Math.min(efficientSize - 1, MAX_SHORT, transportSize - LENGTH_SIZE) : -1
  }

  put<Out>(codec: Codec<Out, unknown>, data: Out, to: Recipients, signal: AbortSignal | undefined): Promise<void> {
    const shortcut = signal === undefined ? this.shortcutTo(to) : undefined
    this.expecting = true
    if (shortcut === undefined) return this.putSlowly(codec, data, to, signal)
    const { promise } = shortcut.entry
    return promise !== undefined && shortcut.add(codec, data) ? promise : this.putSlowly(codec, data, to, signal)
  }

  post<Out>(codec: Codec<Out, unknown>, data: Out, to: Recipients): boolean {
    const shortcut = this.shortcutTo(to)
    if (shortcut !== undefined && shortcut.entry.posted === true && shortcut.add(codec, data)) return true
    return this.postSlowly(codec, data, to)
  }

  /** Waits for the peers that made `post` return false, or else for those last addressed, and for no other. */
  writable(): Promise<void> {
    const { hub } = this
    const [receipt, room] = [new Receipt(), new Receipt()]
    const sessions = this.congested.size > 0 ? [...this.congested] : [this.latest].flat()
    this.congested.clear()
    if (hub.refusal) receipt.fail(hub.refusal)
    else for (const session of sessions) session.outbox.awaitRoom(room)
    receipt.share()
    // An outbox also empties when it fails, and only a moment later is it known whether that was the end.
    room.settled = () =>
      queueMicrotask(() => {
        if (hub.over && hub.refusal) receipt.fail(hub.refusal)
        receipt.done()
      })
    room.done()
    return this.hand(receipt)
  }

  flush(): Promise<void> {
    const receipt = new Receipt()
    this.hub.losses.observe(receipt)
    if (this.hub.failure) receipt.fail(this.hub.failure)
    for (const session of this.hub.senders()) {
      session.outbox.awaitFlush(receipt)
      writeEarly(session)
    }
    return this.hand(receipt)
  }

  /** Forgets a session that has ended. */
  forget(session: Session): void {
    this.congested.delete(session)
    if (this.latest === session) this.turnTo([])
  }

  private shortcutTo(to: Recipients): Shortcut | undefined {
    const { shortcut } = this
    if (shortcut === undefined || encoding !== 0) return undefined
    const { session } = shortcut
    return (to === undefined ? this.hub.sole === session : to === session.peer && to !== '') ? shortcut : undefined
  }

  private putSlowly<Out>(
    codec: Codec<Out, unknown>,
    data: Out,
    to: Recipients,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const session = signal === undefined ? this.sole(to) : undefined
    let receipt: Receipt | undefined
    try {
      if (session !== undefined) {
        const entry = this.addOne(session, codec, data, 'put')
        if (entry === undefined) return (session.outbox.open as Entry).promise as Promise<void>
        if (entry instanceof Entry) return this.promise(session, entry)
        this.refuse(session, entry, (receipt = new Receipt()))
      } else {
        receipt = new Receipt()
        if (signal?.aborted) receipt.withdraw(signal.reason)
        else this.addMany(codec, data, to, receipt, signal)
      }
    } catch (error) {
      if (!(error instanceof NetQueueError)) return Promise.reject(error)
      receipt ??= new Receipt()
      receipt.fail(error)
      this.hub.losses.watch({ count: 1, error, posted: false, receipts: [receipt] })
    }
    return this.hand(receipt)
  }

  private postSlowly<Out>(codec: Codec<Out, unknown>, data: Out, to: Recipients): boolean {
    const session = this.sole(to)
    if (session === undefined) return this.addMany(codec, data, to, undefined, undefined)
    const entry = this.addOne(session, codec, data, 'post')
    return entry === undefined || this.posted(session, entry)
  }

  /** Gives up the maker's share, at the end of the turn if a loop of ready promises has run for too long. */
  private hand(receipt: Receipt): Promise<void> {
    if (this.hub.turns.overdue()) this.hub.turns.atEnd(() => receipt.done())
    else receipt.done()
    return receipt.promise
  }

  /** The one session addressed, if the message can be encoded straight into its batch. */
  private sole(to: Recipients): Session | undefined {
    // Here and in `addOne`, comparisons are spelt out: a test for truth costs a dozen instructions.
    if (encoding !== 0 || this.shortSize < 0) return undefined
    const session = to === undefined ? this.hub.sole : typeof to === 'string' ? this.hub.sessions.get(to) : undefined
    if (session === undefined || session.closing === true || session.over === true) return undefined
    if (this.latest !== session) this.turnTo(session)
    return session
  }

  private turnTo(latest: Session | readonly Session[]): void {
    this.latest = latest
    this.shortcut = undefined
  }

  /** Returns undefined for the usual case: the message has joined others of its manner, and nothing more is to do. */
  private addOne<Out>(
    session: Session,
    codec: Codec<Out, unknown>,
    data: Out,
    manner: Manner,
  ): Entry | NetQueueError | undefined {
    const { outbox } = session
    const slab = outbox.reserve(0)
    const { cursor } = outbox
    const start = cursor.at + LENGTH_SIZE
    const encoded = encode(codec, data, cursor.bytes, start, Math.min(start + this.shortSize, cursor.size))
    if (typeof encoded !== 'number') return this.add(session, encoded, totalLength(encoded), manner)
    const size = encoded - start
    const { open } = outbox
    if (open !== undefined && size + OVERHEAD <= open.slack && size <= open.longest) {
      if (manner === 'post' ? open.posted === true : open.promise !== undefined) {
        if (this.shortcut?.entry !== open && this.latest === session) this.shortcut = new Shortcut(session, open)
        return void outbox.extend(open, size)
      }
    }
    return this.addWritten(session, slab, start, size, manner)
  }

  private addWritten(session: Session, slab: Slab, start: number, size: number, manner: Manner): Entry | NetQueueError {
    const { outbox } = session
    // The serializer may have done anything, such as end the session.
    if (outbox.cursor.slab !== slab || session.closing || (size === ID_SIZE && session.reserved)) {
      return this.add(session, [slab.bytes.slice(start, start + size)], size, manner)
    }
    return outbox.refusal(size) ?? outbox.addShort(size, manner)
  }

  private promise(session: Session, entry: Entry): Promise<void> {
    if (!entry.promise) {
      const receipt = new Receipt()
      entry.await(receipt)
      entry.promise = receipt.promise
      receipt.done()
    }
    const { promise } = entry
    this.push(session)
    return promise
  }

  private posted(session: Session, entry: Entry | NetQueueError): boolean {
    if (!(entry instanceof Entry)) return this.refuse(session, entry, undefined)
    entry.posted = true
    this.push(session)
    return this.roomy(session)
  }

  private addMany<Out>(
    codec: Codec<Out, unknown>,
    data: Out,
    to: Recipients,
    receipt: Receipt | undefined,
    signal: AbortSignal | undefined,
  ): boolean {
    if (this.hub.refusal) throw this.hub.refusal
    const { sessions, strangers } = address(this.hub, to)
    const target = encoding ? new Uint8Array(0) : (scratch ??= new Uint8Array(MAX_SHORT))
    const encoded = encode(codec, data, target, 0, Math.min(Math.max(this.shortSize, 0), target.length))
    const chunks = typeof encoded === 'number' ? [target.subarray(0, encoded)] : encoded
    const size = totalLength(chunks)
    const added: [Session, Entry][] = []
    let roomy = strangers.length === 0
    this.turnTo(sessions)
    for (const peer of strangers) this.refuse(undefined, gone(peer), receipt)
    const manner = signal ? 'withdrawable' : receipt ? 'put' : 'post'
    const common = to === undefined && sessions.length > 1 && size <= this.shortSize && !signal && !encoding
    const shared = common ? this.share(sessions, chunks, size) : undefined
    const run = receipt === undefined && size !== ID_SIZE ? shared : undefined
    for (const session of sessions) {
      if (run !== undefined && session.closing === false && session.outbox.extendShared(run, size)) continue
      const entry = this.add(session, chunks, size, manner, shared)
      if (!(entry instanceof Entry)) {
        roomy = this.refuse(session, entry, receipt)
        continue
      }
      if (receipt) entry.await(receipt)
      else entry.posted = true
      // One that can be withdrawn stays until the end of the turn.
      if (signal) {
        added.push([session, entry])
        session.outbox.revocable = true
        this.hub.wake(session)
      } else this.push(session)
      if (!receipt && !this.roomy(session)) roomy = false
    }
    if (signal && receipt) {
      const withdraw = (): void => {
        for (const [session, entry] of added) {
          session.outbox.withdraw(entry, receipt, signal.reason)
          this.hub.wake(session)
        }
      }
      signal.addEventListener('abort', withdraw, { once: true })
      receipt.settled = () => signal.removeEventListener('abort', withdraw)
    }
    return roomy
  }

  private add(
    session: Session,
    chunks: readonly Uint8Array[],
    size: number,
    manner: Manner,
    shared?: SharedCursor,
  ): Entry | NetQueueError {
    const { outbox } = session
    if (session.closing || session.over) return this.hub.refusal ?? gone(session.peer)
    const refusal = outbox.refusal(size) ?? (size === ID_SIZE ? session.reserved?.(chunks) : undefined)
    if (refusal) return refusal
    if (size > this.shortSize || encoding) return outbox.addLong(chunks, size)
    const entry = shared && outbox.addShared(shared, manner)
    if (entry) return entry
    outbox.reserve(size)
    outbox.cursor.write(chunks)
    return outbox.addShort(size, manner)
  }

  private share(sessions: readonly Session[], chunks: readonly Uint8Array[], size: number): SharedCursor {
    if (this.shared.roomAfter(size) < 0) {
      for (const session of sessions) writeEarly(session)
    }
    return this.shared.add(chunks, size)
  }

  private push(session: Session): void {
    const { outbox } = session
    if (!encoding && outbox.leaveSpentSlab()) writeEarly(session)
    if (!encoding && outbox.fresh >= FULL_SLAB) session.flush()
    if (!session.reserved) outbox.measureSlack()
    if (!session.awake) this.hub.wake(session)
  }

  private roomy(session: Session): boolean {
    if (!session.outbox.congested) return true
    this.congested.add(session)
    return false
  }

  private refuse(session: Session | undefined, error: NetQueueError, receipt: Receipt | undefined): false {
    const loss = { count: 1, error, posted: !receipt, receipts: receipt ? [receipt] : [] }
    receipt?.fail(error)
    if (session) {
      session.lost(loss)
      if (!receipt) this.roomy(session)
    } else this.hub.lost(error.peer as string, loss, true)
    return false
  }
}

/** Where the encoded value ends in `target`, or its chunks if it is not there. */
function encode<Out>(
  codec: Codec<Out, unknown>,
  data: Out,
  target: Uint8Array,
  start: number,
  limit: number,
): number | Uint8Array[] {
  encoding++
  try {
    const written = codec.write(data, target, start, limit)
    const encoded = typeof written === 'number' ? written : chunksOf(written)
    encoding--
    return encoded
  } catch (cause) {
    encoding--
    throw encodeError(cause)
  }
}

function writeEarly(session: Session): void {
  const { fresh, revocable } = session.outbox
  if (fresh >= WORTH_A_WRITE && !revocable && !encoding) session.flush()
}
