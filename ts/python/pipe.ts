import { reserveBuffer } from '../base/memory.ts'
import { immediate } from '../base/clock.ts'
import { NetQueueError } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import type { TransportSettings } from '../transport/options.ts'
import { Backlog } from '../transport/backlog.ts'
import type { Pipe, PipeReader } from '../transport/pipe.ts'

/** What a held piece costs beyond its bytes. */
const PIECE_OVERHEAD = 256

/**
 * The Python wire's byte stream, cut into pieces that carry nothing else: no numbers, no window and no end mark.
 * This holds the pieces in each direction, and MQTT and gRPC each say how they move.
 */
export abstract class PythonPipe implements Pipe {
  readonly remote: string
  protected readonly backlog = new Backlog()
  protected state: 'open' | 'ending' | 'over' = 'open'
  /** A piece has been handed to the backend and is not yet written. */
  protected writing = false
  readonly #limits: TransportSettings['connection']
  #reader: PipeReader | undefined
  #paused = true
  #held = new Fifo<Uint8Array>()
  #heldBytes = 0
  /** How it ended, until the reader has been told. */
  #outcome: { error?: NetQueueError } | undefined

  constructor(remote: string, { connection }: TransportSettings) {
    this.remote = remote
    this.#limits = connection
  }

  /** Moves whatever can move now. Called after every change while the pipe is not over. */
  protected abstract advance(): void
  /** Frees the backend's side, once. */
  protected abstract release(orderly: boolean): void

  /** Whether the reader has had everything that arrived. */
  protected get caughtUp(): boolean {
    return this.#heldBytes === 0
  }

  /** Whether the next piece would go straight to the reader. */
  protected get flowing(): boolean {
    return !this.#paused && this.caughtUp
  }

  /** Whether more could be held for a paused reader, well within the limit. */
  protected get roomy(): boolean {
    return this.#heldBytes < this.#limits.queueBytes
  }

  start(reader: PipeReader): void {
    this.#reader = reader
    // A client's link gets its handler only after the promise that carries it has resolved.
    immediate(() => this.pause(false))
  }

  write(chunks: Uint8Array[], done: () => void): void {
    if (this.state !== 'open') return
    this.backlog.add(chunks, done)
    if (this.backlog.length === 0 && !this.writing) process.nextTick(this.backlog.settle)
    this.wake()
  }

  pause(paused: boolean): void {
    this.#paused = paused
    if (paused) this.wake()
    else process.nextTick(this.#deliver)
  }

  end(): void {
    if (this.state !== 'open') return
    this.state = 'ending'
    this.wake()
  }

  destroy(): void {
    this.#reader = undefined
    this.#held = new Fifo()
    this.#close(false)
  }

  /** Takes the next piece from the other side. */
  readonly receive = (piece: Uint8Array): void => {
    if (this.state === 'over' || piece.length === 0) return
    if (this.flowing) return this.#reader?.data(piece)
    if (this.#heldBytes > this.#limits.messageSize + this.#limits.queueBytes) {
      const reason = `${this.remote} keeps sending to a full queue, and the Python wire cannot hold it back`
      return this.finish(new NetQueueError('QUEUE_FULL', `${reason}; read faster, or raise connection.queueBytes`))
    }
    // A copy, because a short piece may be a view of a whole socket read.
    this.#held.push(new Uint8Array(piece))
    this.#heldBytes += piece.length + PIECE_OVERHEAD
    this.wake()
  }

  /** Ends the pipe. The reader gets what has arrived, and then hears why. */
  finish(error?: NetQueueError): void {
    if (this.state === 'over') return
    this.#outcome = { error }
    this.#close(error === undefined)
    immediate(this.#deliver)
  }

  protected wake(): void {
    if (this.state !== 'over') this.advance()
  }

  /** Copies up to `most` bytes of the backlog into a piece for `send`, and returns how many. */
  protected writePiece(most: number, send: (piece: Buffer, written: (error?: Error | null) => void) => void): number {
    const piece = this.backlog.fill(reserveBuffer(Math.min(this.backlog.length, most)), 0)
    this.writing = true
    send(piece, (error) => {
      // After an error, the end of the connection ends the pipe.
      if (!error) process.nextTick(this.#written)
    })
    return piece.length
  }

  readonly #written = (): void => {
    this.backlog.settle()
    this.writing = false
    this.wake()
  }

  readonly #deliver = (): void => {
    while (this.#reader && !this.#paused && !this.caughtUp) {
      const piece = this.#held.shift()!
      this.#heldBytes -= piece.length + PIECE_OVERHEAD
      this.#reader.data(piece)
    }
    const reader = this.#reader
    if (!reader || !this.#outcome || !this.caughtUp) return this.wake()
    this.#reader = undefined
    reader.ended(this.#outcome.error)
  }

  #close(orderly: boolean): void {
    if (this.state === 'over') return
    this.state = 'over'
    this.backlog.clear()
    this.release(orderly)
  }
}
