import type { Socket } from 'node:net'
import { immediate, timeout } from '../../base/clock.ts'
import { NetQueueError } from '../../base/errors.ts'
import { Backlog } from '../backlog.ts'
import type { Pipe, PipeReader } from '../pipe.ts'
import { carry, type CallStream, type Carrier, type CarrierEvents } from './carrier.ts'

/** How long a write may be under way before the socket is made to read again. It doubles meanwhile. */
const FIRST_NUDGE = 2
const LAST_NUDGE = 250

/** What the pipe needs of the connection under its call. */
export interface Under extends Pick<CarrierEvents, 'alone'> {
  readonly remote: string
  readonly socket: Socket | undefined
  /** Cuts the call short, with the write that is under way if memory is `lent` to it. */
  abort(lent: boolean): void
}

/** A byte stream on either end of a bidirectional call. Its owner reports how the call ended. */
export class GrpcPipe implements Pipe {
  readonly remote: string
  readonly #call: CallStream
  readonly #carrier: Carrier
  readonly #size: number
  readonly #under: Under
  readonly #backlog = new Backlog()
  #reader: PipeReader | undefined
  #paused = false
  #writing = false
  /** The write under way reads the link's own memory. */
  #lent = false
  #watchdog: NodeJS.Timeout | undefined
  #patience = FIRST_NUDGE
  #state: 'open' | 'ending' | 'over' = 'open'
  #outcome: { error?: NetQueueError } | undefined

  /** `size` is the longest message. */
  constructor(call: CallStream, under: Under, size: number) {
    const { remote } = under
    this.remote = remote
    this.#call = call
    this.#size = size
    this.#under = under
    this.#carrier = carry(call, {
      data: (bytes) => this.#reader?.data(bytes),
      alone: under.alone,
      compressed: () => {
        this.finish(
          new NetQueueError('PROTOCOL', `${remote} compresses its gRPC messages; turn that off in grpc.options`),
        )
        under.abort(this.#lent)
      },
    })
    // grpc-js resumes the stream when it wants a message of its own.
    this.#carrier.source.on('resume', () => this.#paused && this.pause(true))
  }

  start(reader: PipeReader): void {
    this.#reader = reader
    // A client's link gets its handler only after the promise that carries it has resolved.
    immediate(() => (this.#outcome ? this.#report() : this.pause(this.#paused)))
  }

  write(chunks: Uint8Array[], done: () => void): void {
    if (this.#state !== 'open') return
    this.#backlog.add(chunks, done)
    if (this.#backlog.length === 0 && !this.#writing) process.nextTick(this.#backlog.settle)
    this.#pump()
  }

  pause(paused: boolean): void {
    this.#paused = paused
    if (paused) this.#carrier.source.pause()
    else this.#carrier.source.resume()
  }

  end(): void {
    if (this.#state !== 'open') return
    this.#state = 'ending'
    this.#pump()
  }

  destroy(): void {
    this.#reader = undefined
    if (this.#state === 'over' && !this.#lent) return
    const lent = this.#lent
    this.#lent = false
    this.finish()
    this.#under.abort(lent)
  }

  /** The call has ended: in an orderly way, or with this error. */
  finish(error?: NetQueueError): void {
    if (this.#state === 'over') return
    this.#state = 'over'
    this.#outcome = { error }
    this.#backlog.clear()
    this.#watchdog?.close()
    immediate(() => this.#report())
  }

  #report(): void {
    const reader = this.#reader
    this.#reader = undefined
    reader?.ended(this.#outcome?.error)
  }

  /** The one writer. It has one message under way at a time; what waits stays here, and is joined into the next. */
  #pump(): void {
    if (this.#writing || this.#state === 'over') return
    if (this.#backlog.length === 0) {
      if (this.#state === 'ending' && !this.#call.writableEnded) this.#call.end()
      return
    }
    this.#writing = true
    this.#patience = FIRST_NUDGE
    this.#watchdog ??= timeout(this.#keepReading, FIRST_NUDGE).unref()
    this.#lent = this.#carrier.send(this.#backlog.takeParts(Math.min(this.#size, this.#backlog.ramp)), this.#written)
  }

  /**
   * Node's HTTP/2 stops reading a socket while a write to it is unfinished. Two sides that have filled each other's
   * buffers then wait for ever, and under TLS so does one whose write met a closed connection. Reading ends both; the
   * flow-control window bounds what it takes in.
   */
  readonly #keepReading = (): void => {
    this.#watchdog = undefined
    const socket: (Socket & { _handle?: { readStart?(): void } | null }) | undefined = this.#under.socket
    if (!this.#writing || !socket || socket.destroyed) return
    socket._handle?.readStart?.()
    this.#watchdog = timeout(this.#keepReading, this.#patience).unref()
    this.#patience = Math.min(this.#patience * 2, LAST_NUDGE)
  }

  readonly #written = (): void => {
    // Settling comes first: the next message may complete a write, whose memory is in use until it has gone.
    this.#lent = false
    this.#backlog.settle()
    this.#writing = false
    this.#pump()
  }
}
