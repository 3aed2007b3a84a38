import type { Timer } from '../base/clock.ts'
import { NetQueueError } from '../base/errors.ts'
import { Stream } from '../base/stream.ts'
import { MAX_VIEW } from '../session/receive/assembler.ts'
import type { Entry } from '../session/send/entry.ts'
import { Session } from '../session/session.ts'
import type { Dialect } from '../session/side.ts'
import { hasHeardGoodbye, owesGoodbye } from '../session/state.ts'
import type { Link } from '../transport/transport.ts'
import { LENGTH_SIZE, lengthAt } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import { CHUNK, RAW } from '../wire/frame.ts'

const ID_SIZE = 16
/**
 * How long a server waits before it says goodbye or closes the link. A Python client notes its own goodbye only after
 * sending it. If ours or the end of the link gets there in between, it logs a lost connection, or hangs. It also tends
 * to close on the last message, which is just when a closing server would speak.
 */
const GOODBYE_DELAY = 200

/** The wire of the Python package. A side's ID is both its first frame and its goodbye. */
export const python: Dialect = {
  greet: (link, id) => link.send(RAW, [idBytes(id)]),
  identify(kind, payload, remote) {
    if (kind !== RAW || payload.length !== ID_SIZE) {
      const text = `${remote} does not speak the Python wire; check the wire option on both sides`
      throw new NetQueueError('PROTOCOL', text)
    }
    const hex = Buffer.from(payload).toString('hex')
    return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
  },
  session: (host) => new PythonSession(host),
}

function idBytes(id: string): Buffer {
  return Buffer.from(id.replaceAll('-', ''), 'hex')
}

/** A session of that wire: one link, a frame for each message, and no acknowledgement. */
class PythonSession extends Session {
  private goodbye: Buffer | undefined = undefined
  private paused = false
  /** The next step of closing has to wait for `GOODBYE_DELAY`. */
  private delaying = this.host.settings.purpose === 'server'
  private delay: Timer | undefined = undefined

  get progress(): number {
    return this.link ? this.link.written + this.link.received : 0
  }

  attach(link: Link, peer: string): void {
    this.adopt(link, false)
    this.goodbye = idBytes(peer)
    this.join(peer)
    this.dropUnsupported()
    const frameSize = Math.max(Math.min(this.host.settings.connection.messageSize, MAX_VIEW), ID_SIZE)
    link.admit({ frameSize, blockSize: 0, heartbeat: 0 })
    this.unnamed.outbox.window.acknowledge(0, 0, 0)
    this.flush()
  }

  suspend(error: NetQueueError): void {
    if (this.link) this.ended(error)
  }

  flush(): void {
    const { link } = this
    const { outbox, held } = this.unnamed
    outbox.flushing()
    if (!link) return !this.takesMessages && this.flushed ? this.end() : undefined
    for (let entry; !held && !this.isFull(link) && (entry = outbox.take(Infinity));) {
      transmit(link, entry)
      outbox.window.framed(entry, link.queued)
    }
    // Nothing comes back on this wire: a message counts as delivered once it is written.
    outbox.window.acknowledge(outbox.window.taken, 0, 0)
    this.write(link)
    if (this.takesMessages || !this.flushed) return
    if (this.delaying) {
      this.delay ??= this.host.clock.after(GOODBYE_DELAY, () => {
        this.delaying = false
        this.wake()
      })
      return
    }
    if (owesGoodbye(this.state)) {
      this.step('say')
      python.greet(link, this.host.settings.id)
      link.flush()
    }
    if (this.state === 'agreed') this.end()
  }

  screen(chunks: readonly Uint8Array[], size: number): NetQueueError | undefined {
    if (size !== ID_SIZE || !idBytes(this.host.settings.id).equals(new Stream(chunks).read())) return undefined
    const text = "on the Python wire, a message that equals the sender's ID would be taken for its goodbye"
    return new NetQueueError('ENCODE', text, { peer: this.peer || undefined })
  }

  /** This wire has no credit, so a full inbox stops reading the link instead. */
  creditFreed(): void {
    const { receiver } = this.unnamed
    const { inbox, credit } = receiver
    inbox.account()
    const limited = this.host.settings.connection.overflow === 'wait' && !receiver.hasRoom(1, OVERHEAD)
    const full = limited || (inbox.count > 0 && credit.room === 0)
    receiver.ackDue = false
    if (full !== this.paused) this.link?.pause(full)
    this.paused = full
  }

  frame(kind: number, payload: Uint8Array): void {
    if (kind !== RAW) return this.violated('a frame that is not of the Python wire')
    if (payload.length === ID_SIZE && this.goodbye?.equals(payload)) return this.hearGoodbye()
    this.unnamed.receiver.message([payload], payload.length, false)
  }

  chunk(): void {
    this.frame(CHUNK, new Uint8Array(0))
  }

  ended(error: NetQueueError): void {
    this.drain()
    if (hasHeardGoodbye(this.state) && this.flushed) return this.end()
    // A header of this wire is nothing but a length, so that is all that a link can find wrong.
    if (error.code === 'PROTOCOL') {
      return this.end(this.failure('TOO_LARGE', `${error.message}; raise connection.messageSize`, error))
    }
    if (error.code !== 'CONNECT') return this.end(this.failure(error.code, error.message, error.cause))
    this.end(this.failure('SESSION_LOST', `${error.message}, and the Python wire cannot resume`, error))
  }

  protected override hearGoodbye(): void {
    if (hasHeardGoodbye(this.state)) return
    const { purpose, backend } = this.host.settings
    this.delay?.cancel()
    this.delay = undefined
    // On MQTT a Python client does not wait for the answer, and on gRPC the answer must go in the same round.
    this.delaying = purpose === 'server' && backend === 'tcp'
    super.hearGoodbye()
  }

  protected override detach(orderly: boolean): void {
    this.delay?.cancel()
    // What was not written has not been delivered.
    this.unnamed.outbox.window.retract()
    super.detach(orderly)
  }
}

function transmit(link: Link, { slab, chunks, start, end }: Entry): void {
  if (!slab) return link.send(RAW, chunks)
  for (let at = start, size = 0; at < end; at += LENGTH_SIZE + size) {
    size = lengthAt(slab.bytes, at)
    link.send(RAW, [new Uint8Array(slab.buffer, at + LENGTH_SIZE, size)])
  }
}
