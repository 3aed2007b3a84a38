import { NetQueueError } from '../../errors.ts'
import { Backlog } from '../backlog.ts'
import type { Pipe, PipeReader } from '../pipe.ts'
import { carry, type CallStream, type Carrier } from './carrier.ts'

/** A byte stream on either end of a bidirectional call. Its owner reports how the call ended. */
export class GrpcPipe implements Pipe {
  readonly remote: string
  readonly #call: CallStream
  readonly #carrier: Carrier
  readonly #size: number
  readonly #abort: (writing: boolean) => void
  readonly #backlog = new Backlog()
  #reader: PipeReader | undefined
  #writing = false
  #state: 'open' | 'ending' | 'over' = 'open'
  #outcome: { error?: NetQueueError } | undefined

  /** `size` is the longest message, and `abort` cuts the call short, with any write that is under way. */
  constructor(call: CallStream, remote: string, size: number, abort: (writing: boolean) => void) {
    this.remote = remote
    this.#call = call
    this.#size = size
    this.#abort = abort
    this.#carrier = carry(call, {
      data: (bytes) => this.#reader?.data(bytes),
      compressed: () => {
        this.finish(
          new NetQueueError('PROTOCOL', `${remote} compresses its gRPC messages; turn that off in grpc.options`),
        )
        abort(this.#writing)
      },
    })
  }

  start(reader: PipeReader): void {
    this.#reader = reader
    // A client's link gets its handler only after the promise that carries it has resolved.
    setImmediate(() => (this.#outcome ? this.#report() : this.#carrier.source.resume()))
  }

  write(chunks: Uint8Array[], done: () => void): void {
    if (this.#state !== 'open') return
    this.#backlog.add(chunks, done)
    if (this.#backlog.length === 0 && !this.#writing) process.nextTick(this.#backlog.settle)
    this.#pump()
  }

  pause(paused: boolean): void {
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
    if (this.#state === 'over' && !this.#writing) return
    const writing = this.#writing
    this.#writing = false
    this.finish()
    this.#abort(writing)
  }

  /** The call has ended: in an orderly way, or with this error. */
  finish(error?: NetQueueError): void {
    if (this.#state === 'over') return
    this.#state = 'over'
    this.#outcome = { error }
    this.#backlog.clear()
    setImmediate(() => this.#report())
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
    this.#carrier.send(this.#backlog.takeParts(Math.min(this.#size, this.#backlog.ramp)), this.#written)
  }

  readonly #written = (): void => {
    // Settling comes first: the next message may complete a write, whose memory is in use until it has gone.
    this.#backlog.settle()
    this.#writing = false
    this.#pump()
  }
}
