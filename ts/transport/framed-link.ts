import type { X509Certificate } from 'node:crypto'
import type { NetQueueError } from '../base/errors.ts'
import { Decoder } from '../wire/decoder.ts'
import { Encoder } from '../wire/encoder.ts'
import { faultError, REFUSAL, totalLength } from '../wire/frame.ts'
import { END_TIMEOUT, IGNORE, linkBroke, mergeLimit, type Merging, TURN_MESSAGES } from './link.ts'
import type { Pipe } from './pipe.ts'
import type { Admission, Link, LinkHandler } from './transport.ts'

/** Bytes that a pipe which cannot pause may deliver before the link is admitted. */
const HELD_LIMIT = 64 * 1024 * 1024
const DETACHED = 'a buffer was detached while it was being sent'

/** A link made of any byte pipe and the TypeScript framing. */
export class FramedLink implements Link {
  /** `written` moves by whole flushes, so a longer backlog would hide the progress of a slow link from `close`. */
  readonly backlog = 4 * 1024 * 1024
  handler: LinkHandler = IGNORE
  transport: Link['transport']
  claimedId: string | undefined
  certificate: X509Certificate | undefined
  rejection: NetQueueError | undefined
  queued = 0
  written = 0
  received = 0
  private readonly pipe: Pipe
  private readonly encoder: Encoder
  private readonly decoder: Decoder
  private flushed = 0
  private writing = false
  private paused = false
  private closed = false
  private deadline: NodeJS.Timeout | undefined
  /** What came before `admit`, and how the pipe ended if it did so meanwhile. */
  private held: Uint8Array[] = []
  private heldBytes = 0
  private heldEnd: NetQueueError | undefined

  constructor(pipe: Pipe, merging: Merging) {
    this.pipe = pipe
    this.encoder = new Encoder(mergeLimit(merging))
    this.decoder = new Decoder({
      frame: (kind, payload) => {
        if ((this.handler.frame(kind, payload) ?? 0) >= TURN_MESSAGES) pipe.breathe?.()
      },
      chunk: (chunk) => this.handler.chunk(chunk),
    })
    pipe.start({
      data: (bytes) => this.data(bytes),
      window: () => (this.held.length > 0 ? undefined : this.decoder.window()),
      filled: (count) => {
        this.received += count
        this.decoder.filled(count)
      },
      ended: (error) => this.pipeEnded(error ?? linkBroke(pipe.remote)),
    })
  }

  get remote(): string {
    return this.pipe.remote
  }

  get copied(): number {
    return this.decoder.copied + this.encoder.copied
  }

  send(kind: number, parts: readonly Uint8Array[], inPlace?: number): void {
    if (!this.closed) this.queued += this.encoder.add(kind, parts, inPlace)
  }

  /** While a write is under way, frames wait here, where a buffer that is detached meanwhile can still be noticed. */
  flush(): void {
    if (!this.writing) this.write()
  }

  admit(admission: Admission): void {
    this.decoder.admit(admission)
    if (this.held.length > 0) queueMicrotask(() => this.replay())
  }

  pause(paused: boolean): void {
    this.paused = paused
    if (!this.closed && this.held.length === 0) this.pipe.pause(paused)
  }

  end(): void {
    if (this.closed) return
    if (this.heldEnd) return this.destroy()
    this.write()
    this.silence()
    this.deadline = setTimeout(() => this.destroy(), END_TIMEOUT).unref()
    this.pipe.pause(false)
    this.pipe.end()
  }

  destroy(): void {
    this.silence()
    clearTimeout(this.deadline)
    this.pipe.destroy()
  }

  private write(): void {
    if (this.closed || this.flushed === this.queued) return
    const length = this.queued - this.flushed
    const mark = (this.flushed = this.queued)
    const chunks = this.encoder.take()
    const done = (): void => {
      if (totalLength(chunks) < length) return this.fail(linkBroke(this.remote, new Error(DETACHED)))
      this.written = Math.max(this.written, mark)
      this.writing = false
      this.write()
      this.handler.drain()
    }
    this.writing = true
    // With bytes missing, the peer would take the frames behind them for the rest of the message.
    if (totalLength(chunks) < length) return queueMicrotask(done)
    if (!this.pipe.write(chunks, done)) return
    this.written = mark
    this.writing = false
  }

  private silence(): void {
    this.closed = true
    this.handler = IGNORE
    this.held = []
    this.decoder.stop()
  }

  private data(bytes: Uint8Array): void {
    if (this.closed) return
    this.received += bytes.length
    const taken = this.held.length > 0 ? 0 : this.decode(bytes)
    if (taken === bytes.length || this.closed) return
    this.held.push(new Uint8Array(bytes.subarray(taken)))
    this.heldBytes += bytes.length - taken
    if (this.heldBytes <= HELD_LIMIT) this.pipe.pause(true)
    else this.fail(faultError({ reason: 'length', value: this.heldBytes }, this.remote))
  }

  private decode(bytes: Uint8Array): number {
    const taken = this.decoder.push(bytes)
    const { fault } = this.decoder
    // An answer, even an empty one, lets a TLS client tell this port from one that closed by chance.
    if (fault?.reason === 'opening') this.pipe.write([Uint8Array.of(REFUSAL, 0, 0, 0, 0, 0, 0, 0)], () => {})
    if (fault) this.fail(faultError(fault, this.remote))
    return taken
  }

  private replay(): void {
    for (const bytes of this.held.splice(0)) this.decode(bytes)
    if (this.heldEnd) this.fail(this.heldEnd)
    else this.pause(this.paused)
  }

  private pipeEnded(error: NetQueueError): void {
    if (this.held.length > 0) this.heldEnd = error
    else this.fail(error)
  }

  private fail(error: NetQueueError): void {
    const handler = this.handler
    this.destroy()
    handler.ended(error)
  }
}
