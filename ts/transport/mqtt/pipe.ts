import { immediate, systemClock, timeout } from '../../base/clock.ts'
import { reserveBuffer } from '../../base/memory.ts'
import type { NetQueueError } from '../../base/errors.ts'
import { Backlog } from '../backlog.ts'
import { linkBroke } from '../link.ts'
import type { Pipe, PipeReader } from '../pipe.ts'
import { transient } from '../redial.ts'
import type { Broker } from './broker.ts'
import { WINDOW_BYTES, type Pace } from './pace.ts'
import type { PieceSize } from './piece-size.ts'
import { controlPiece, HEADER_SIZE, Kind, writeHeader, type Header } from './piece.ts'

/** The most unacknowledged pieces that a side allows. */
export const WINDOW = 64
/** Silence after which a sender asks whether its pieces arrived. It doubles while there is no progress. */
const FIRST_PROBE = 100
const LAST_PROBE = 5000
/** Pieces this long are built in memory that is used again. */
const POOLED = 32 << 10

/** Where a pipe's pieces go, and what the two sides agreed when they opened it. */
export interface Route {
  readonly broker: Broker
  readonly topic: string
  /** A topic that this side may both write and read. */
  readonly inbox: string
  readonly remote: string
  readonly nonce: bigint
  /** The number of the first data piece in each direction. */
  readonly first: number
  /** The window that the other side gave. */
  readonly window: number
  readonly size: PieceSize
  readonly pace: Pace
  /** The window to give the other side now. */
  grant(): number
  /** The pipe will publish nothing more. */
  over(): void
}

/** A byte stream as numbered pieces at QoS 0. It never resends: it ends at a gap, and the session resumes. */
export class MqttPipe implements Pipe {
  readonly remote: string
  readonly #route: Route
  readonly #backlog = new Backlog()
  #reader: PipeReader | undefined
  #state: 'open' | 'ending' | 'over' = 'open'

  #sent: number
  #window: number
  /** Published and unacknowledged, oldest first, and when each left. */
  #flying: { piece: Buffer; at: number }[] = []
  #flyingBytes = 0
  /** How many of those bytes no probe has followed. */
  #unasked = 0
  /** Memory of acknowledged pieces. It is per pipe, so a false acknowledgement exposes nobody else's bytes. */
  #spare: ArrayBufferLike[] = []
  #timer: NodeJS.Timeout | undefined
  #patience = FIRST_PROBE
  #progressed = false

  #expected: number
  /** Arrived and not yet read, because the reader is paused. */
  #held: Buffer[] = []
  #heldBytes = 0
  #paused = false
  #granted: number
  /** Read since our last acknowledgement. */
  #owed = 0
  #owedBytes = 0
  /** How it ended, until the reader has been told. */
  #outcome: { error?: NetQueueError } | undefined

  constructor(route: Route) {
    this.#route = route
    this.remote = route.remote
    this.#sent = this.#expected = route.first
    this.#window = route.window
    this.#granted = route.grant()
  }

  /** The longest piece that is not known to have arrived. */
  get longestFlying(): number {
    return Math.max(0, ...this.#flying.map(({ piece }) => piece.length))
  }

  start(reader: PipeReader): void {
    this.#reader = reader
    this.pause(false)
  }

  write(chunks: Uint8Array[], done: () => void): void {
    if (this.#state !== 'open') return
    this.#backlog.add(chunks, done)
    this.#pump()
  }

  pause(paused: boolean): void {
    this.#paused = paused
    if (!paused && (this.#held.length > 0 || this.#outcome)) immediate(this.#deliver)
  }

  end(): void {
    if (this.#state !== 'open') return
    this.#state = 'ending'
    this.#pump()
  }

  destroy(): void {
    if (this.#state !== 'over') this.#signal(Kind.reset)
    this.#finish()
    this.#reader = undefined
    this.#held = []
  }

  /** Ends the pipe from outside, with nothing sent. Whatever the broker did, it may do better for the next link. */
  fail(error: NetQueueError): void {
    this.#finish(transient(error))
  }

  /** Takes a piece that carries this pipe's nonce. */
  receive(header: Header, piece: Buffer): void {
    const { kind, number } = header
    if (this.#state === 'over' || kind < Kind.data || kind > Kind.gap) return
    const { broker, inbox, size, pace } = this.#route
    if (kind === Kind.reset) {
      // It may stand for a `gap` that was lost too.
      pace.lost(this.#flyingBytes)
      return this.#break('the other side dropped it, or lost its broker connection')
    }
    this.#acknowledge(header.ack)
    if (kind === Kind.gap) {
      pace.lost(this.#flyingBytes)
      if (this.#flying.length > 0) void size.dropped(this.#flying[0].piece.length, broker, inbox)
      return this.#break('the broker lost a piece that we sent')
    }
    if (number < this.#expected) return this.#pump()
    if (number > this.#expected) {
      this.#signal(Kind.gap, this.#expected)
      return this.#break('the broker lost a piece on its way here')
    }
    if (kind === Kind.end) return this.#finish()
    this.#window = header.window
    if (kind === Kind.probe) this.#signal(Kind.ack)
    else if (kind === Kind.data) this.#hold(piece)
    this.#pump()
  }

  #hold(piece: Buffer): void {
    if (this.#held.length >= WINDOW || this.#heldBytes >= WINDOW_BYTES) {
      this.#signal(Kind.reset)
      return this.#break('the other side ignored its window')
    }
    this.#expected++
    this.#held.push(piece)
    this.#heldBytes += piece.length
    this.#deliver()
    // The broker connection is about to use this memory again.
    if (this.#held.length > 0) this.#held[this.#held.length - 1] = reserveBuffer(piece.length).fill(piece)
  }

  readonly #deliver = (): void => {
    while (this.#reader && !this.#paused && this.#held.length > 0) {
      const piece = this.#held.shift()!
      this.#heldBytes -= piece.length
      this.#owed++
      this.#owedBytes += piece.length
      if (this.#state !== 'over' && (this.#owed * 4 >= this.#granted || this.#owedBytes * 4 >= WINDOW_BYTES)) {
        this.#signal(Kind.ack)
      }
      if (piece.length > HEADER_SIZE) this.#reader.data(piece.subarray(HEADER_SIZE))
    }
    const reader = this.#reader
    if (!reader || !this.#outcome || (this.#held.length > 0 && !this.#outcome.error)) return
    this.#reader = undefined
    this.#held = []
    reader.ended(this.#outcome.error)
  }

  #acknowledge(ack: number): void {
    if (ack > this.#sent || ack <= this.#sent - this.#flying.length) return
    const flying = this.#flyingBytes
    let left = 0
    while (this.#sent - this.#flying.length < ack) {
      const { piece, at } = this.#flying.shift()!
      left = at
      this.#flyingBytes -= piece.length
      this.#route.size.arrived(piece.length)
      if (piece.length >= POOLED) this.#spare.push(piece.buffer)
    }
    this.#progressed = true
    this.#unasked = Math.min(this.#unasked, this.#flyingBytes)
    this.#route.pace.acknowledged(flying - this.#flyingBytes, flying, systemClock.now() - left)
  }

  #pump(): void {
    if (this.#state === 'over') return
    const { broker, topic, size, pace } = this.#route
    const backlog = this.#backlog
    const window = Math.min(Math.max(this.#window, 1), WINDOW)
    while (backlog.length > 0 && this.#flying.length < window && this.#flyingBytes < pace.budget) {
      const longest = Math.min(backlog.ramp, size.limit(broker, topic), pace.piece(window))
      const piece = backlog.fill(this.#allocate(Math.min(HEADER_SIZE + backlog.length, longest)), HEADER_SIZE)
      writeHeader(piece, this.#header(Kind.data))
      this.#sent++
      this.#flying.push({ piece, at: systemClock.now() })
      this.#flyingBytes += piece.length
      this.#unasked += piece.length
      broker.publish(topic, piece)
      // The other side acknowledges a quarter of its own limits unasked, and does not know of a lower budget.
      if (this.#unasked * 2 >= pace.budget) this.#ask()
      this.#timer ??= timeout(this.#probe, FIRST_PROBE).unref()
    }
    if (backlog.settling) process.nextTick(backlog.settle)
    if (this.#state === 'ending' && backlog.length === 0) {
      this.#signal(Kind.end)
      this.#finish()
    }
  }

  #allocate(length: number): Buffer {
    if (length < POOLED) return reserveBuffer(length)
    const spare = this.#spare.pop()
    // Rounded up to a power of two, so that the spares soon fit every piece.
    const fits = spare !== undefined && spare.byteLength >= length
    return Buffer.from(fits ? spare : Buffer.allocUnsafeSlow(2 ** (32 - Math.clz32(length - 1))).buffer, 0, length)
  }

  /** A probe carries the count of our pieces, so it shows the other side a lost tail, and replaces a lost `ack`. */
  readonly #probe = (): void => {
    this.#timer = undefined
    if (this.#progressed || this.#flying.length === 0) this.#patience = FIRST_PROBE
    else {
      this.#ask()
      this.#patience = Math.min(this.#patience * 2, LAST_PROBE)
    }
    this.#progressed = false
    if (this.#flying.length > 0) this.#timer = timeout(this.#probe, this.#patience).unref()
    else this.#spare = []
  }

  #ask(): void {
    this.#unasked = 0
    this.#signal(Kind.probe)
  }

  /** Every header acknowledges what has been read. */
  #header(kind: number, ack = this.#expected - this.#held.length): Header {
    this.#owed = this.#owedBytes = 0
    this.#granted = this.#route.grant()
    return { kind, nonce: this.#route.nonce, number: this.#sent, ack, window: this.#granted }
  }

  #signal(kind: number, ack?: number): void {
    this.#route.broker.publish(this.#route.topic, controlPiece(kind, this.#route.nonce, this.#header(kind, ack)))
  }

  #break(why: string): void {
    this.#finish(linkBroke(this.remote, why))
  }

  #finish(error?: NetQueueError): void {
    if (this.#state === 'over') return
    if (this.#backlog.length > 0) this.#backlog.clear()
    this.#state = 'over'
    this.#outcome = { error }
    this.#timer?.close()
    this.#flying = []
    this.#spare = []
    this.#route.over()
    immediate(this.#deliver)
  }
}
