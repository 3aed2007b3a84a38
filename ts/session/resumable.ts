import type { Timer } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import { reserve } from '../base/memory.ts'
import * as wire from '../wire/frame.ts'
import type { Link } from '../transport/transport.ts'
import type { Chunk } from '../wire/decoder.ts'
import { Assembler, MAX_VIEW } from './assembler.ts'
import { countBatch, LENGTH_SIZE, MAX_SHORT } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import type { Greeting, Position } from '../wire/handshake.ts'
import { AckPacer } from './pacing.ts'
import { Session } from './session.ts'
import { Transmitter } from './transmitter.ts'

export const IN_DOUBT = 'what was unacknowledged may or may not have arrived'

const ACK_SIZE = 24
const SILENT_PERIODS = 3
/** Rounds of control frames that may be unwritten, so that a peer which never reads cannot make them pile up. */
const CONTROL_BACKLOG = 256
/** How long a session that is ending, and has nothing left to deliver, waits for a link to say goodbye on. */
const LINGER = 1500
const NOTHING: readonly Uint8Array[] = []

/** A session of the net-queue wire: acknowledgements, credit, heartbeats, resume and goodbye. */
export class ResumableSession extends Session {
  /** The name that the server gave this run of positions. */
  token: string | undefined = undefined
  /** The peer has acknowledged under this token, so it knows the token, and messages may have reached it. */
  confirmed = false
  /** Told whether the peer answered a `probe`. */
  private probers: Set<(answered: boolean) => void> | undefined = undefined
  private received = 0
  private assembler: Assembler | undefined = undefined
  /** The last message received was a piece with more to follow. */
  private inPieces = false
  private transmitter: Transmitter | undefined = undefined
  private moved = 0
  private ackDue = false
  private readonly pacer = new AckPacer()
  /** Empty frames that are due, one bit for each kind. */
  private signals = 0
  private controlRounds = 0
  private controlMark = 0
  /** The next heartbeat while there is a link, and the expiry while there is none. */
  private timer: Timer | undefined = undefined
  private linger: Timer | undefined = undefined

  get position(): Position {
    return { received: this.received, offset: this.assembler?.offset ?? 0 }
  }

  get progress(): number {
    return this.moved + (this.transmitter?.progress ?? 0) + this.totals.sent + this.totals.received
  }

  /** Only this session is worth a new link: a new one would have nothing to do. */
  get ending(): boolean {
    return this.closing || this.heardGoodbye
  }

  /** Lets go of the link, if there is one, and waits for another until the session expires. */
  suspend(error: NetQueueError): void {
    if (!this.link) return
    this.detach(false)
    const { expiry } = this.host.settings.session
    this.timer = this.host.clock.after(expiry, () => {
      const text = `the session with ${this.peer} expired after ${expiry} ms without a link (${error.message})`
      this.end(this.failure('SESSION_LOST', `${text}; ${IN_DOUBT}`, error))
    })
    this.considerLinger()
    this.host.disconnected(this, error)
  }

  /** Starts both directions from 0 under a new token. What the peer had not acknowledged will be sent to it again. */
  restart(token: string): void {
    this.token = token
    this.confirmed = false
    this.received = 0
    this.abandon()
    if (this.heardGoodbye) this.closing = this.heardGoodbye = false
  }

  /** Carries on over `link`, whose handshake is done: from the peer's position if `resumed`, else from the start. */
  attach(link: Link, peer: Greeting, resumed: boolean): void {
    const { outbox, host } = this
    const { connection, session } = host.settings
    this.stopTimers()
    this.link = link
    link.handler = this
    if (this.peer === '') this.join(peer.id)
    else {
      this.totals.reconnects++
      host.reconnected(this)
    }
    const { received, offset } = resumed ? peer : { received: outbox.acknowledged, offset: 0 }
    if (received < outbox.acknowledged || received > outbox.taken)
      return this.violated('a position that it cannot have')
    this.totals.sent += received - outbox.acknowledged
    const next = outbox.rewind(peer, received, resumed ? received : 0)
    if (offset > 0 && (!next?.started || next.slab || offset >= next.longest || next.longest > peer.messageSize)) {
      return this.violated('an offset that it cannot have')
    }
    this.transmitter = new Transmitter(link, outbox, connection, offset)
    this.saidGoodbye = false
    this.ackDue = true
    this.signals = this.controlRounds = this.controlMark = 0
    const period = Math.min(session.keepAlive, peer.keepAlive)
    link.admit({
      frameSize: wire.MAX_TRANSPORT_SIZE + wire.CHUNK_PREFIX_SIZE,
      blockSize: connection.getMerge ? Math.min(connection.messageSize, MAX_VIEW) : 0,
      heartbeat: period,
      // Nothing is retired before its acknowledgement, so only a full link needs to hear sooner.
      drainEvery: (link.backlog * 3) / 4,
    })
    this.beat(link, period, link.received, 0)
    this.flush()
  }

  /** Asks whether the peer is still there. `answer` is called once: with false when the link is lost instead. */
  probe(answer: (answered: boolean) => void): Timer {
    const probers = (this.probers ??= new Set())
    // A peer whose JavaScript is busy cannot answer, but then only its heartbeats can keep the link up this long.
    const { keepAlive } = this.host.settings.session
    const timer = this.host.clock.after((SILENT_PERIODS + 2) * keepAlive, () => prober(true))
    const cancel = (): void => {
      timer.cancel()
      probers.delete(prober)
    }
    const prober = (answered: boolean): void => {
      cancel()
      answer(answered)
    }
    probers.add(prober)
    this.signal(wire.PING)
    return { cancel }
  }

  override close(): void {
    super.close()
    this.considerLinger()
  }

  override end(error?: NetQueueError): void {
    this.detach(error === undefined)
    this.abandon()
    super.end(error)
    this.stopTimers()
  }

  freed(): void {
    if (this.ackDue === true) return
    this.ackDue = true
    this.host.wake(this)
  }

  flush(): void {
    const { link, outbox } = this
    outbox.flushing()
    if (!link) return this.considerLinger()
    if (this.pacer.mayWait(this.host.settings.connection) && this.signals === 0 && outbox.count === 0)
      this.host.wake(this)
    else if (this.ackDue || this.signals !== 0) this.sendControl(link)
    this.transmitter?.run()
    if (this.closing && outbox.count === 0 && !this.saidGoodbye && !this.ackDue) {
      link.send(wire.GOODBYE, NOTHING)
      this.saidGoodbye = true
    }
    this.write(link)
    if (this.saidGoodbye && this.heardGoodbye) this.end()
    else if (this.closing && outbox.count === 0 && !this.saidGoodbye && !this.ackDue) this.host.wake(this)
  }

  frame(kind: number, payload: Uint8Array, counted = 0): number | void {
    switch (kind) {
      case wire.BATCH:
        return this.batch(payload, counted)
      case wire.ACK:
        return this.ack(payload)
      case wire.HEARTBEAT:
        return
      case wire.PING:
        return this.signal(wire.PONG)
      case wire.PONG:
        return this.answer(true)
      case wire.PROMPT:
        return this.pacer.prompt()
      case wire.GOODBYE:
        return this.assembler ? this.violated('a goodbye inside a message') : this.hearGoodbye()
      default:
        if (kind < wire.OPTIONAL) this.violated(`a frame of the unknown kind ${kind}`)
    }
  }

  chunk(chunk: Chunk): void {
    const { size, offset } = chunk
    const { connection } = this.host.settings
    let { assembler } = this
    if (offset !== (assembler?.offset ?? 0) || (assembler && size !== assembler.size)) {
      return this.violated('a chunk out of order')
    }
    if (chunk.flags & wire.MORE && connection.oversize !== 'split')
      return this.violated('a piece that was not asked for')
    if (chunk.bytes.length === 0 && size > 0) return this.violated('an empty chunk')
    if (size > connection.messageSize) return this.violated(`a message of ${size} bytes, past connection.messageSize`)
    if (!assembler && !this.entitled(1, size + OVERHEAD)) return
    try {
      assembler = this.assembler ??= new Assembler(chunk, connection.getMerge)
      assembler.add(chunk, this.link)
    } catch (cause) {
      return this.end(this.failure('TOO_LARGE', `there is no memory for ${size} bytes from ${this.peer}`, cause))
    }
    this.moved += assembler.offset - offset
    if (assembler.offset < size) return
    this.assembler = undefined
    this.totals.bytesCopied += assembler.copied
    this.count(1, size)
    this.inPieces = (assembler.flags & wire.MORE) !== 0
    this.acceptLong(assembler.finish(), size, this.inPieces)
  }

  ended(error: NetQueueError): void {
    if (error.code !== 'CONNECT') return this.end(this.failure(error.code, error.message, error.cause))
    // The peer's last frames may have come in the same turn as its close, before this side could answer them.
    if (this.heardGoodbye && this.closing && this.outbox.count === 0) return this.end()
    this.suspend(this.failure('CONNECT', error.message, error.cause))
  }

  protected override detach(orderly: boolean): void {
    this.moved += this.transmitter?.progress ?? 0
    this.transmitter = undefined
    this.stopTimers()
    super.detach(orderly)
    if (this.probers) this.host.clock.soon(() => this.answer(this.link !== undefined))
  }

  /** Gives up the message that was arriving. Pieces of it may have been read, and the next message is not their end. */
  private abandon(): void {
    this.assembler = undefined
    if (!this.inPieces) return
    this.inPieces = false
    const error = this.failure(
      'SESSION_LOST',
      `${this.peer} left or restarted in the middle of a message that came in pieces`,
    )
    this.inbox.addFailure(error)
    this.host.lost(this.peer, { count: 1, error, posted: true, receipts: [] }, false)
    this.host.arrived(this.inbox)
  }

  private batch(payload: Uint8Array, counted: number): number | void {
    if (this.assembler) return this.violated('a batch inside a message')
    const { messageSize } = this.host.settings.connection
    const count = counted > 0 && messageSize >= MAX_SHORT ? counted : countBatch(payload, messageSize)
    if (count <= 0) return this.violated('a malformed batch, or a message past connection.messageSize')
    const cost = payload.length + count * (OVERHEAD - LENGTH_SIZE)
    if (!this.entitled(count, cost)) return
    this.count(count, cost)
    this.inPieces = false
    this.acceptBatch(payload, count, cost)
    return count
  }

  private count(messages: number, cost: number): void {
    this.received += messages
    this.pacer.received(cost)
    this.freed()
  }

  /** Whether the peer may send this now. If not, the session is over. */
  private entitled(count: number, cost: number): boolean {
    if (this.heardGoodbye) this.violated('a message after its goodbye')
    else if (this.host.settings.connection.overflow === 'wait' && !this.holds(count, cost)) {
      this.violated('more than its credit allows')
    }
    return !this.over
  }

  private ack(payload: Uint8Array): void {
    const { outbox } = this
    if (payload.length < ACK_SIZE) return this.violated('a malformed acknowledgement')
    const received = wire.readWord(payload, 0)
    if (received < outbox.acknowledged || received > (this.transmitter?.reach ?? 0)) {
      return this.violated(`a false acknowledgement, of ${received} messages`)
    }
    this.totals.sent += received - outbox.acknowledged
    this.confirmed = true
    outbox.acknowledge(received, wire.readWord(payload, 8), wire.readWord(payload, 16))
    this.drain()
  }

  private sendControl(link: Link): void {
    if (link.written >= this.controlMark) this.controlRounds = 0
    if (this.controlRounds === CONTROL_BACKLOG) return
    if (this.ackDue) {
      const ack = reserve(ACK_SIZE)
      wire.writeWord(ack, 0, 0, this.received)
      wire.writeWord(ack, 8, 0, this.inbox.count)
      wire.writeWord(ack, 16, 0, this.inbox.cost)
      link.send(wire.ACK, [ack])
      this.ackDue = false
      this.pacer.acknowledged()
    }
    for (let kind = wire.HEARTBEAT; this.signals !== 0; kind++) {
      if (this.signals & (1 << kind)) link.send(kind, NOTHING)
      this.signals &= ~(1 << kind)
    }
    if (this.controlRounds++ === 0) this.controlMark = link.queued
  }

  private signal(kind: number): void {
    this.signals |= 1 << kind
    this.host.wake(this)
  }

  private answer(answered: boolean): void {
    const { probers } = this
    this.probers = undefined
    for (const prober of probers ?? []) prober(answered)
  }

  /** Silence is counted in timer ticks and not read off the clock, so that a stall of this process is not held against the peer. */
  private beat(link: Link, period: number, heard: number, silence: number): void {
    this.timer = this.host.clock.after(period, () => {
      const { received } = link
      const silent = received === heard && !link.unread ? silence + period : 0
      if (silent >= SILENT_PERIODS * this.host.settings.session.keepAlive) {
        return this.suspend(this.failure('CONNECT', `${link.remote} was silent for ${silent} ms`))
      }
      this.signal(wire.HEARTBEAT)
      this.beat(link, period, received, silent)
    })
  }

  private considerLinger(): void {
    if (this.link || this.over || this.linger || !this.ending || this.outbox.count > 0) return
    this.linger = this.host.clock.after(this.peer === '' ? 0 : LINGER, () => {
      this.linger = undefined
      if (this.outbox.count === 0) this.end()
    })
  }

  private stopTimers(): void {
    this.timer?.cancel()
    this.linger?.cancel()
    this.timer = this.linger = undefined
  }
}
