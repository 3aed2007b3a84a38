import type { Readable, Writable } from 'node:stream'
import type { NetQueueError } from '../../errors.ts'
import { Backlog } from '../backlog.ts'
import type { Pipe, PipeReader } from '../pipe.ts'

/** A chunk this long is a message by itself, since the library copies every message anyway. Shorter ones are joined. */
const ALONE = 128 << 10

/** A byte stream on either end of a bidirectional call. Its owner reports how the call ended. */
export class GrpcPipe implements Pipe {
  readonly remote: string
  readonly #call: Readable & Writable
  readonly #size: number
  readonly #abort: () => void
  readonly #backlog = new Backlog()
  #reader: PipeReader | undefined
  #writing = false
  #state: 'open' | 'ending' | 'over' = 'open'
  #outcome: { error?: NetQueueError } | undefined

  /** `size` is the longest message, and `abort` cuts the call short. */
  constructor(call: Readable & Writable, remote: string, size: number, abort: () => void) {
    this.remote = remote
    this.#call = call
    this.#size = size
    this.#abort = abort
    call.pause().on('data', (piece: Buffer) => {
      if (piece.length > 0) this.#reader?.data(piece)
    })
  }

  start(reader: PipeReader): void {
    this.#reader = reader
    // A client's link gets its handler only after the promise that carries it has resolved.
    setImmediate(() => (this.#outcome ? this.#report() : this.#call.resume()))
  }

  write(chunks: Uint8Array[], done: () => void): void {
    if (this.#state !== 'open') return
    this.#backlog.add(chunks, done)
    if (this.#backlog.length === 0 && !this.#writing) process.nextTick(this.#backlog.settle)
    this.#pump()
  }

  pause(paused: boolean): void {
    if (paused) this.#call.pause()
    else this.#call.resume()
  }

  end(): void {
    if (this.#state !== 'open') return
    this.#state = 'ending'
    this.#pump()
  }

  destroy(): void {
    this.#reader = undefined
    if (this.#state === 'over') return
    this.finish()
    this.#abort()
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

  /** The one writer. The library takes a message at a time, so what waits stays here, where it can be joined. */
  #pump(): void {
    if (this.#writing || this.#state === 'over') return
    if (this.#backlog.length === 0) {
      if (this.#state === 'ending' && !this.#call.writableEnded) this.#call.end()
      return
    }
    this.#writing = true
    this.#call.write(this.#next(), (error) => {
      if (error) return
      // Settling comes first: the next piece may complete a write whose memory the library has yet to copy.
      this.#backlog.settle()
      this.#writing = false
      this.#pump()
    })
  }

  #next(): Buffer {
    const most = Math.min(this.#size, this.#backlog.ramp)
    const length = Math.min(this.#backlog.ahead(ALONE), most)
    if (length === 0) {
      const bytes = this.#backlog.take(most)
      return bytes.length === 0 ? Buffer.alloc(0) : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    }
    const piece = Buffer.allocUnsafe(length)
    this.#backlog.fill(piece, 0)
    return piece
  }
}
