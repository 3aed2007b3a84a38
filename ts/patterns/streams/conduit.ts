import { Duplex } from 'node:stream'
import { ConnectionError, NetQueueError, reasonOf } from '../../base/errors.ts'
import { errorOf, errorPackets } from '../errors.ts'
import type { Exchange } from '../exchange.ts'
import { Kind, Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'
import type { Blocks } from './blocks.ts'
import { Inflow } from './inflow.ts'
import { Outflow } from './outflow.ts'
import type { Acceptor, StreamContext } from './types.ts'

type Callback = (error?: Error | null) => void

/** A stream's place at one peer. */
export interface Seat {
  readonly peer: Peer
  readonly id: number
  readonly blocks: Blocks
  grow(window: number): number
  /** Gives the place up. */
  leave(window: number): void
}

/** One stream: the `Duplex` that the application holds, and its life on the wire. */
export class Conduit {
  readonly name: string
  readonly duplex: Duplex
  seat: Seat | undefined
  /** The peer has accepted it, or has opened it. */
  accepted = false
  /** Runs once, when it has nothing more to send or to receive. */
  readonly whenOver: (() => void)[] = []
  private readonly exchange: Exchange
  private readonly inflow: Inflow
  private readonly outflow: Outflow
  private finished = false
  private piped = false
  private over = false
  /** Why it was cut off after the peer's end had come, if that matters to what this side has written. */
  private broken: NetQueueError | undefined

  constructor(exchange: Exchange, name: string) {
    this.exchange = exchange
    this.name = name
    const outflow = (this.outflow = new Outflow(exchange.ports.streams))
    const duplex = (this.duplex = new Duplex({
      // Otherwise a `for await` that reaches the end would destroy it, and leave no way to answer.
      autoDestroy: false,
      read: () => this.inflow.want(),
      write: (chunk: Buffer, _, callback) => outflow.write([chunk], this.guarded(callback)),
      writev: (chunks, callback) =>
        outflow.write(
          chunks.map(({ chunk }) => chunk as Buffer),
          this.guarded(callback),
        ),
      final: (callback) => this.final(this.guarded(callback)),
      destroy: (error, callback) => {
        this.destroyed(error)
        callback(error)
      },
    }))
    this.inflow = new Inflow(duplex, {
      grow: (window) => this.seat?.grow(window) ?? 0,
      grant: (credit) => this.seat?.peer.tell(new Packet(Kind.credit, this.seat.id, credit)),
      drained: () => this.finished && this.release(),
    })
    const closeIfDone = (): unknown => duplex.readableEnded && (duplex.writableFinished || this.over) && this.close()
    duplex.on('end', closeIfDone).on('finish', closeIfDone)
    duplex.on('pipe', () => (this.piped = true)).on('error', (error) => this.failed(error))
    exchange.hold()
  }

  start(): void {
    const { peer, id, blocks } = this.seat as Seat
    this.accepted = true
    this.outflow.start({ contact: peer.contact, id, blocks })
  }

  allow(credit: number): void {
    this.outflow.allow(credit)
  }

  receive(packet: Packet): void {
    const { inflow } = this
    const { contact, id: peer } = (this.seat as Seat).peer
    const { kind, body } = packet
    const stream = `the stream ${JSON.stringify(this.name)}`
    if (kind === Kind.reset) {
      if (packet.text === '')
        return this.cut(new ConnectionError('CLOSED', `${contact.label} destroyed ${stream} before its end`, { peer }))
      const cause = errorOf(packet, this.exchange.codec)
      return this.cut(
        new NetQueueError('REMOTE', `${stream} failed at ${contact.label}: ${cause.message}`, { cause, peer }),
        true,
      )
    }
    if (!this.accepted)
      return kind === Kind.accept ? this.start() : contact.violated('bytes of a stream that it had not accepted')
    if (inflow.ended) return contact.violated('bytes after the end of a stream')
    if (packet.a !== inflow.offset >>> 0) {
      return void this.duplex.destroy(
        new NetQueueError('DECODE', `bytes of ${stream} from ${contact.label} are missing`, { peer }),
      )
    }
    if (kind === Kind.end) inflow.end()
    else if (kind !== Kind.data || !body || !inflow.add(body))
      contact.violated('a malformed piece of a stream, or one past its credit')
  }

  /** The other side is gone. What it had sent up to its own end stays readable, unless it has `failed`. */
  cut(error: NetQueueError, failed = false): void {
    const { duplex, inflow, outflow } = this
    const unfinished = !this.finished && outflow.offset > 0
    const unread = !duplex.readableEnded && (duplex.readableDidRead || !unfinished)
    this.release()
    if (failed || !inflow.ended || outflow.busy) return void duplex.destroy(error)
    if (unfinished && !duplex.writableEnded) this.broken = error
    outflow.fail(error)
    if (!unread) this.close()
  }

  /** Runs its acceptor. One that returns, having read everything and written nothing, needs no `end` of its own. */
  async hand(acceptor: Acceptor, context: StreamContext): Promise<void> {
    const { duplex } = this
    try {
      await acceptor(duplex, context)
    } catch (error) {
      return void duplex.destroy(error instanceof Error ? error : new Error(reasonOf(error)))
    }
    const silent = this.outflow.offset === 0 && duplex.writableLength === 0 && !this.piped
    if (duplex.readableEnded && duplex.writable && silent) duplex.end()
  }

  unseat(): void {
    this.seat?.leave(this.inflow.window)
    this.seat = undefined
  }

  private close(): void {
    const { duplex } = this
    // An end that is on its way is called back soon, either way.
    if (!duplex.writableEnded || duplex.writableFinished) duplex.destroy(this.broken)
  }

  private guarded(callback: Callback): Callback {
    return (error) => {
      if (error) this.duplex.destroy(error)
      callback(error)
    }
  }

  private final(callback: Callback): void {
    // Nobody is left to hear that nothing was written.
    const done: Callback = (error) => {
      if (error && !(this.inflow.ended && this.outflow.offset === 0)) return callback(error)
      this.finished = true
      if (this.inflow.drained) this.release()
      callback()
    }
    this.outflow.write(undefined, done)
  }

  private destroyed(error: Error | null): void {
    const { seat } = this
    if (seat && !(this.finished && this.inflow.ended && !error)) this.reset(seat, error)
    this.release()
    this.inflow.clear()
    this.outflow.fail(error ?? new ConnectionError('CLOSED', `the stream ${JSON.stringify(this.name)} was destroyed`))
  }

  private reset({ peer: { contact }, id }: Seat, error: Error | null): void {
    const { codec, ports } = this.exchange
    for (const packet of error ? errorPackets(Kind.reset, id, error, codec) : [new Packet(Kind.reset, id)]) {
      try {
        return void (contact.open && contact.send(ports.streams, packet, true))
      } catch {
        // The next is plainer.
      }
    }
  }

  private release(): void {
    if (this.over) return
    this.over = true
    this.unseat()
    this.exchange.release()
    for (const callback of this.whenOver) callback()
  }

  /** A peer must not be able to crash the process, so an error that nothing listens for is a warning. */
  private failed(error: unknown): void {
    const { duplex } = this
    duplex.destroy(error as Error)
    const known = error instanceof NetQueueError
    const wroteAndLeft = known && error.code !== 'REMOTE' && this.finished && !duplex.readableDidRead
    const ownClose = known && error.code === 'CLOSED' && this.exchange.host.status.refusal
    if (duplex.listenerCount('error') > 1 || wroteAndLeft || ownClose) return
    const warning = known ? error : new NetQueueError('CLOSED', reasonOf(error), { cause: error })
    this.exchange.host.reporter.warning(
      warning,
      `the stream ${JSON.stringify(this.name)} failed with no 'error' listener`,
    )
  }
}
