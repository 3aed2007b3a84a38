import type { Timer } from '../base/clock.ts'
import { type NetQueueError, releaseFrames } from '../base/errors.ts'
import type { Admission, Link } from '../transport/transport.ts'
import { decodeAck } from '../wire/ack.ts'
import { isReserved } from '../wire/channel-name.ts'
import { batchCost } from '../wire/credit.ts'
import { type Chunk, readChunk } from '../wire/decoder.ts'
import * as wire from '../wire/frame.ts'
import type { Greeting, Position } from '../wire/handshake.ts'
import { Heartbeat } from './heartbeat.ts'
import { AckPacer } from './receive/ack-pacer.ts'
import { MAX_VIEW } from './receive/assembler.ts'
import type { Receiver } from './receive/receiver.ts'
import { Selector } from './selector.ts'
import { Control } from './send/control.ts'
import { SHARED_PIECE, Transmitter } from './send/transmitter.ts'
import { Session } from './session.ts'
import { hasHeardGoodbye, owesGoodbye } from './state.ts'

export const IN_DOUBT = 'what was unacknowledged may or may not have arrived'

/** How long a session that is ending, and has nothing left to deliver, waits for a link to say goodbye on. */
const LINGER = 1500

/** What lives as long as one link. */
interface Attachment {
  readonly link: Link
  readonly admission: Admission
  readonly selector: Selector
  readonly control: Control
  readonly transmitter: Transmitter
  readonly heartbeat: Heartbeat
}

/** A session of the net-queue wire, which outlives its links: it acknowledges, resumes, expires and says goodbye. */
export class ResumableSession extends Session {
  /** The name that the server gave this run of positions. */
  token: string | undefined = undefined
  /** The peer has acknowledged under this token, so it knows the token, and messages may have reached it. */
  confirmed = false
  private attachment: Attachment | undefined = undefined
  /** The progress of earlier links. */
  private transmitted = 0
  private readonly pacer = new AckPacer()
  private expiry: Timer | undefined = undefined
  private linger: Timer | undefined = undefined

  get position(): Position {
    return this.unnamed.receiver.position
  }

  get progress(): number {
    const transmitted = this.transmitted + (this.attachment?.transmitter.progress ?? 0)
    return transmitted + this.sum(({ outbox, receiver }) => outbox.window.delivered + receiver.progress)
  }

  /** Carries on over `link`, whose handshake is done: from the peer's position if `resumed`, else from the start. */
  attach(link: Link, peer: Greeting, resumed: boolean): void {
    const { host } = this
    const { connection, session } = host.settings
    this.stopTimers()
    this.adopt(link, peer.extended)
    this.name = peer.name
    if (this.peer === '') this.join(peer.id)
    else {
      this.totals.reconnects++
      host.reconnected(this)
    }
    this.step('relink')
    const period = Math.min(session.keepAlive, peer.keepAlive)
    const selector = new Selector(link, this)
    const control = new Control(link, this, selector)
    const transmitter = new Transmitter(link, selector, connection)
    const heartbeat = new Heartbeat(host.clock, link, period, session.keepAlive, {
      beat: () => control.signal(wire.HEARTBEAT),
      silent: (time) => this.suspend(this.failure('CONNECT', `${link.remote} was silent for ${time} ms`)),
    })
    const admission = {
      frameSize: wire.MAX_TRANSPORT_SIZE + wire.CHUNK_PREFIX_SIZE,
      blockSize: connection.getMerge ? Math.min(connection.messageSize, MAX_VIEW) : 0,
      heartbeat: period,
      // Nothing is retired before its acknowledgement, so only a full link needs to hear sooner.
      drainEvery: (link.backlog * 3) / 4,
    }
    this.attachment = { link, admission, selector, control, transmitter, heartbeat }
    const fault = transmitter.resume(this.unnamed, peer, resumed ? peer : { received: 0, offset: 0 })
    if (fault) return this.violated(fault)
    link.admit(admission)
    this.dropUnsupported()
    for (const { receiver } of this.carried) receiver.ackDue = true
    this.flush()
  }

  /** Lets go of the link, if there is one, and waits for another until the session expires. */
  suspend(error: NetQueueError): void {
    if (!this.link) return
    this.detach(false)
    releaseFrames(error)
    const { expiry } = this.host.settings.session
    this.expiry = this.host.clock.after(expiry, () => {
      const text = `the session with ${this.label} expired after ${expiry} ms without a link (${error.message})`
      this.end(this.failure('SESSION_LOST', `${text}; ${IN_DOUBT}`, error))
    })
    this.considerLinger()
    this.host.disconnected(this, error)
  }

  /** Starts both directions from 0 under a new token. What the peer had not acknowledged will be sent to it again. */
  restart(token: string, takeover: boolean): void {
    this.token = token
    this.confirmed = false
    if (takeover) this.host.takenOver(this)
    for (const { name, outbox, receiver } of this.channels) {
      if (takeover && isReserved(name))
        this.dropReserved(outbox, this.failure('SESSION_LOST', `${this.label} restarted`))
      outbox.restart()
      receiver.restart()
    }
    this.step('restart')
  }

  /** Asks whether the peer is still on its link, which must be there. */
  probe(answer: (alive: boolean) => void): Timer {
    const { control, heartbeat } = this.attachment as Attachment
    control.signal(wire.PING)
    return heartbeat.probe(answer)
  }

  /** Has an empty frame sent, if there is a link and the peer knows the kind. */
  signal(kind: number): void {
    if (this.extended) this.attachment?.control.signal(kind)
  }

  override close(): void {
    super.close()
    this.considerLinger()
  }

  creditFreed(): void {
    this.wake()
  }

  flush(): void {
    for (const { outbox } of this.channels) outbox.flushing()
    if (!this.attachment) return this.considerLinger()
    const { link, control, transmitter } = this.attachment
    if (this.pacer.mayWait(this.host.settings.connection) && !control.signalling && this.flushed) this.wake()
    else if (control.send()) this.pacer.acknowledged()
    transmitter.run()
    if (this.readyForGoodbye) {
      link.send(wire.GOODBYE, [])
      this.step('say')
    }
    this.write(link)
    if (this.state === 'agreed') this.end()
    else if (this.readyForGoodbye) this.wake()
  }

  frame(kind: number, payload: Uint8Array, counted = 0): number | void {
    const { control, heartbeat } = this.attachment as Attachment
    switch (kind) {
      case wire.BATCH:
        return this.batch(payload, counted)
      case wire.ACK:
        return this.ack(payload)
      case wire.HEARTBEAT:
        return
      case wire.PING:
        return control.signal(wire.PONG)
      case wire.PONG:
        return heartbeat.answerProbes(true)
      case wire.PROMPT:
        return this.pacer.prompt()
      case wire.GOODBYE:
        if (this.channels.some(({ receiver }) => receiver.assembling))
          return this.violated('a goodbye inside a message')
        return this.hearGoodbye()
      default:
        if (kind < wire.OPTIONAL) this.violated(`a frame of the unknown kind ${kind}`)
        else if (this.extended) this.extension(kind, payload)
    }
  }

  chunk(chunk: Chunk): void {
    if (hasHeardGoodbye(this.state)) return this.violated('a message after its goodbye')
    if (this.receiver.chunk(chunk, this.link)) this.pacer.received(chunk.size)
  }

  ended(error: NetQueueError): void {
    if (error.code !== 'CONNECT') return this.end(this.failure(error.code, error.message, error.cause))
    // The peer's last frames may have come in the same turn as its close, before this side could answer them.
    if (hasHeardGoodbye(this.state) && !this.takesMessages && this.flushed) return this.end()
    this.suspend(this.failure('CONNECT', error.message, error.cause))
  }

  protected override detach(orderly: boolean): void {
    this.transmitted += this.attachment?.transmitter.progress ?? 0
    this.attachment?.heartbeat.stop(() => this.link !== undefined)
    this.attachment = undefined
    this.stopTimers()
    super.detach(orderly)
    if (this.peer !== '') for (const { receiver } of this.channels) receiver.want(0)
  }

  protected override isFull(): boolean {
    return this.attachment?.transmitter.full ?? false
  }

  /** The receiver of the frames that are arriving. */
  private get receiver(): Receiver {
    return (this.attachment as Attachment).selector.incoming.receiver
  }

  private get readyForGoodbye(): boolean {
    return owesGoodbye(this.state) && this.flushed && !this.carried.some(({ receiver }) => receiver.ackDue)
  }

  private batch(payload: Uint8Array, counted: number): number | void {
    if (hasHeardGoodbye(this.state)) return this.violated('a message after its goodbye')
    const count = this.receiver.batch(payload, counted)
    this.pacer.received(batchCost(payload.length, count))
    return count
  }

  private extension(kind: number, payload: Uint8Array): void {
    if (kind === wire.SELECT) {
      const fault = this.attachment?.selector.selected(payload)
      if (fault) this.violated(fault)
    } else if (kind === wire.SIDE_CHUNK) {
      const chunk = readChunk(payload)
      if (chunk) this.chunk(chunk)
      else this.violated('a chunk that does not fit in its message')
    } else if (kind === wire.WANT) {
      if (payload.length >= 8) this.receiver.want(wire.readWord(payload, 0))
      else this.violated('a malformed request for room')
    } else if (kind === wire.DRAIN) this.host.side.heardDrain(this)
  }

  private ack(payload: Uint8Array): void {
    const { link, admission, selector, transmitter } = this.attachment as Attachment
    const channel = selector.incoming
    const { window } = channel.outbox
    const ack = decodeAck(payload, this.extended, channel !== this.unnamed)
    if (!ack) return this.violated('a malformed acknowledgement')
    const { received } = ack
    if (ack.channel) {
      const { queueSize, queueBytes, offset } = ack.channel
      const { messageSize } = this.unnamed.outbox.window.limits
      window.limits = { messageSize, split: false, queueSize, queueBytes }
      if (!transmitter.has(channel)) {
        const fault = transmitter.resume(channel, window.limits, { received, offset })
        if (fault) return this.violated(fault)
        if (transmitter.channels === 2) link.admit({ ...admission, drainEvery: SHARED_PIECE })
      }
    }
    if (!window.acknowledge(received, ack.heldCount, ack.heldCost, ack.room)) {
      return this.violated(`a false acknowledgement, of ${received} messages`)
    }
    this.confirmed = true
    this.drain()
  }

  /** Messages on the package's own channels are not worth waiting for a link. */
  private considerLinger(): void {
    const idle = (): boolean => this.channels.every(({ name, outbox }) => outbox.count === 0 || isReserved(name))
    if (this.link || this.linger || this.state === 'open' || this.state === 'ended' || !idle()) return
    this.linger = this.host.clock.after(this.peer === '' ? 0 : LINGER, () => {
      this.linger = undefined
      if (idle()) this.end(this.flushed ? undefined : this.failure('SESSION_LOST', `${this.label} has no link`))
    })
  }

  private stopTimers(): void {
    this.expiry?.cancel()
    this.linger?.cancel()
    this.expiry = this.linger = undefined
  }
}
