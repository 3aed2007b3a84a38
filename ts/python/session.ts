import type { Timer } from '../base/clock.ts'
import { NetQueueError } from '../base/errors.ts'
import { CHUNK, RAW } from '../wire/frame.ts'
import type { Link } from '../transport/transport.ts'
import { MAX_VIEW } from '../session/assembler.ts'
import { LENGTH_SIZE, lengthAt } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import type { Entry } from '../session/entry.ts'
import { Session } from '../session/session.ts'

export const ID_SIZE = 16
/**
 * How long a server waits before it says goodbye or closes the link. A Python client notes its own goodbye only after
 * sending it. If ours or the end of the link gets there in between, it logs a lost connection, or hangs. It also tends
 * to close on the last message, which is just when a closing server would speak.
 */
const GOODBYE_DELAY = 200

export function idBytes(id: string): Buffer {
  return Buffer.from(id.replaceAll('-', ''), 'hex')
}

/** The ID in the first frame of the Python wire. */
export function pythonId(kind: number, payload: Uint8Array, remote: string): string {
  if (kind !== RAW || payload.length !== ID_SIZE) {
    throw new NetQueueError('PROTOCOL', `${remote} does not speak the Python wire; check the wire option on both sides`)
  }
  const hex = Buffer.from(payload).toString('hex')
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
}

/** A session of the Python package's wire: one link, a frame for each message, and no acknowledgement. */
export class PythonSession extends Session {
  private goodbye: Buffer | undefined = undefined
  private paused = false
  /** The next step of closing has to wait for `GOODBYE_DELAY`. */
  private yielding = this.host.settings.purpose === 'server'
  private yieldTimer: Timer | undefined = undefined

  get progress(): number {
    return this.link ? this.link.written + this.link.received : 0
  }

  attach(link: Link, peer: string): void {
    this.link = link
    this.goodbye = idBytes(peer)
    link.handler = this
    this.join(peer)
    const frameSize = Math.max(Math.min(this.host.settings.connection.messageSize, MAX_VIEW), ID_SIZE)
    link.admit({ frameSize, blockSize: 0, heartbeat: 0 })
    this.outbox.acknowledge(0, 0, 0)
    this.flush()
  }

  flush(): void {
    const { link, outbox } = this
    outbox.flushing()
    if (!link) return this.closing && outbox.count === 0 ? this.end() : undefined
    while (link.queued - link.written < link.backlog) {
      const entry = outbox.take(Infinity)
      if (!entry) break
      this.transmit(link, entry)
    }
    // Nothing comes back on this wire: a message counts as delivered once it is written.
    outbox.acknowledge(outbox.taken, 0, 0)
    this.totals.sent = outbox.taken
    this.write(link)
    if (!this.closing || outbox.count > 0) return
    if (this.yielding) {
      this.yieldTimer ??= this.host.clock.after(GOODBYE_DELAY, () => {
        this.yielding = false
        this.host.wake(this)
      })
      return
    }
    if (!this.saidGoodbye) {
      this.saidGoodbye = true
      link.send(RAW, [idBytes(this.host.settings.id)])
      link.flush()
    }
    if (this.heardGoodbye) this.end()
  }

  override reserved(chunks: readonly Uint8Array[]): NetQueueError | undefined {
    if (!Buffer.concat(chunks).equals(idBytes(this.host.settings.id))) return undefined
    const text = "on the Python wire, a message that equals the sender's ID would be taken for its goodbye"
    return new NetQueueError('ENCODE', text, { peer: this.peer || undefined })
  }

  freed(): void {
    if (this.paused && this.holds(1, OVERHEAD)) this.pause(false)
  }

  frame(kind: number, payload: Uint8Array): void {
    if (kind !== RAW) return this.violated('a frame that is not of the Python wire')
    if (payload.length === ID_SIZE && this.goodbye?.equals(payload)) return this.hearGoodbye()
    this.acceptLong([payload], payload.length, false)
    if (this.host.settings.connection.overflow === 'wait' && !this.holds(1, OVERHEAD)) this.pause(true)
  }

  chunk(): void {
    this.frame(CHUNK, new Uint8Array(0))
  }

  ended(error: NetQueueError): void {
    if (this.link) this.outbox.retire(this.link.written)
    if (this.heardGoodbye && this.outbox.count === 0) return this.end()
    // A header of this wire is nothing but a length, so that is all that a link can find wrong.
    if (error.code === 'PROTOCOL') {
      return this.end(this.failure('TOO_LARGE', `${error.message}; raise connection.messageSize`, error))
    }
    if (error.code !== 'CONNECT') return this.end(this.failure(error.code, error.message, error.cause))
    this.end(this.failure('SESSION_LOST', `${error.message}, and the Python wire cannot resume`, error))
  }

  protected override hearGoodbye(): void {
    if (this.heardGoodbye) return
    const { purpose, backend } = this.host.settings
    this.yieldTimer?.cancel()
    this.yieldTimer = undefined
    // On MQTT a Python client does not wait for the answer, and on gRPC the answer must go in the same round.
    this.yielding = purpose === 'server' && backend === 'tcp'
    super.hearGoodbye()
  }

  protected override detach(orderly: boolean): void {
    this.yieldTimer?.cancel()
    // What was not written has not been delivered.
    this.outbox.acknowledge(0, 0, 0)
    super.detach(orderly)
  }

  private transmit(link: Link, entry: Entry): void {
    const { slab } = entry
    if (!slab) link.send(RAW, entry.chunks)
    else {
      for (let at = entry.start, size = 0; at < entry.end; at += LENGTH_SIZE + size) {
        size = lengthAt(slab.bytes, at)
        link.send(RAW, [new Uint8Array(slab.buffer, at + LENGTH_SIZE, size)])
      }
    }
    entry.mark = link.queued
  }

  private pause(paused: boolean): void {
    if (paused !== this.paused) this.link?.pause(paused)
    this.paused = paused
  }
}
