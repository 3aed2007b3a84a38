import { constants } from 'node:buffer'
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads'
import { immediate, microtask } from '../base/clock.ts'
import { NetQueueError } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import { BLOCK_THRESHOLD, reserveBlock } from '../base/memory.ts'
import type { Recipients } from '../queue/peers.ts'
import { totalLength } from '../wire/frame.ts'
import { WaitSignal } from './wait-signal.ts'
import { pack, unpack } from './packing.ts'
import { RingEnd } from './ring-end.ts'
import type { RingHandle } from './ring-handle.ts'
import { DONE, READABLE, STAMPS } from './ring-layout.ts'

/** Four little-endian words: sequence number, kind, id, extra. The payload follows, aligned for any typed array. */
export const HEADER = 16
/** The kind of record that sets the label of those after it. */
const LABEL = 0
/** Records handled before timers and I/O get a turn. */
const TURN_RECORDS = 2048

/** Where short records are put together. */
const SCRATCH = new ArrayBuffer(BLOCK_THRESHOLD)
const scratch = new Uint8Array(SCRATCH)

/** What a record port delivers to. */
export interface Receiver {
  /** The payload is `record` from {@link HEADER} on. It never changes, but a short one shares its buffer. */
  record(kind: number, id: number, extra: number, label: Recipients, record: Uint8Array): void
  /** No further record follows at once. */
  paused?(): void
  /** The other thread is gone, and all that it sent has been delivered. */
  closed(): void
}

/**
 * Records to and from one other thread, in order. Sending never waits: a record goes into a ring or, if it is long or
 * the ring is full, through the port. Either way one step hands it over, after which the sender's death cannot lose
 * it. The port also tells when the other thread has ended, however that happened. The callers bound what is in flight.
 */
export class RecordPort {
  /** Records sent so far. It wraps around. */
  sent = 0
  /** False once the other thread is gone, while its last records are still being delivered. */
  open = true
  readonly #out: RingEnd
  readonly #in: RingEnd
  readonly #wake: WaitSignal
  readonly #wakeOther: WaitSignal
  readonly #port: MessagePort
  readonly #receiver: Receiver
  readonly #spilled = new Fifo<Uint8Array>()
  /** A record from the ring that is ahead of its turn. */
  #early: Uint8Array | undefined
  #received = 0
  #labelOut: Recipients
  #labelIn: Recipients

  constructor(outgoing: RingHandle, incoming: RingHandle, port: MessagePort, receiver: Receiver) {
    this.#out = new RingEnd(outgoing)
    this.#in = new RingEnd(incoming)
    this.#wake = new WaitSignal(new Int32Array(incoming.buffer, 0, STAMPS), READABLE, 0)
    this.#wakeOther = new WaitSignal(new Int32Array(outgoing.buffer, 0, STAMPS), READABLE, 0)
    this.#port = port
    this.#receiver = receiver
    // Not `on`, which Deno leaves off a port that has come from another thread.
    port.addEventListener('message', (event) => {
      this.#spilled.push((event as MessageEvent).data)
      // Node delivers many in a row, and they would pile up if they all waited for the listening loop.
      this.#deliver(TURN_RECORDS)
      if (this.#spilled.length > 0 || this.#early) this.#wake.interrupt()
    })
    port.addEventListener('close', () => {
      this.open = false
      this.#deliver(Infinity)
      this.#wake.interrupt()
      receiver.closed()
    })
    port.start()
    port.unref()
    microtask(() => void this.#listen())
  }

  /** Whether it keeps this thread alive. */
  hold(held: boolean): void {
    if (held) this.#port.ref()
    else this.#port.unref()
  }

  /** Ends the connection. Both receivers are told. */
  close(): void {
    this.open = false
    this.#port.close()
  }

  /** Sets the label that later records arrive with. */
  label(label: Recipients): void {
    // An array may have been changed since it was last sent.
    if (label === this.#labelOut && typeof label !== 'object') return
    this.write(LABEL, 0, 0, pack(label))
    this.#labelOut = label
  }

  /** Copies the chunks, as one record. If it throws, nothing was sent. */
  send(kind: number, id = 0, extra = 0, chunks: readonly Uint8Array[] = []): void {
    this.write(kind, id, extra, chunks)
    this.#wakeOther.notify()
  }

  /** As {@link send}, but leaves waking the other thread to a `send` that follows. */
  write(kind: number, id: number, extra: number, chunks: readonly Uint8Array[]): void {
    const size = HEADER + totalLength(chunks)
    if (size > constants.MAX_LENGTH) {
      const limit = constants.MAX_LENGTH - HEADER
      throw new NetQueueError('TOO_LARGE', `a message of over ${limit} bytes cannot pass between threads; split it`)
    }
    const long = size >= BLOCK_THRESHOLD
    const bytes = long ? reserveBlock(size) : scratch
    setWord(bytes, 0, this.sent)
    setWord(bytes, 4, kind)
    setWord(bytes, 8, id)
    setWord(bytes, 12, extra)
    let at = HEADER
    for (const chunk of chunks) {
      bytes.set(chunk, at)
      at += chunk.length
    }
    if (long) this.#port.postMessage(bytes, [bytes.buffer as ArrayBuffer])
    else if (this.#out.push(new Uint8Array(SCRATCH, 0, size)) !== DONE) this.#port.postMessage(bytes.slice(0, size))
    this.sent = (this.sent + 1) | 0
  }

  /** Delivers, now, the records that the other side had sent when its `sent` had this value. */
  catchUp(sent: number): void {
    this.#deliver((sent - this.#received) | 0)
  }

  async #listen(): Promise<void> {
    while (this.open) {
      if (this.#deliver(TURN_RECORDS) > 0) await new Promise(immediate)
      else {
        const ticket = this.#wake.listen()
        if (this.#deliver(1) === 0) await this.#wake.sleep(ticket)
      }
    }
  }

  #deliver(limit: number): number {
    let count = 0
    for (let record; count < limit && (record = this.#next()); count++) {
      this.#received = (this.#received + 1) | 0
      const kind = wordAt(record, 4)
      if (kind === LABEL) this.#labelIn = unpack(record.subarray(HEADER))
      else this.#receiver.record(kind, wordAt(record, 8), wordAt(record, 12), this.#labelIn, record)
    }
    if (count > 0) this.#receiver.paused?.()
    return count
  }

  #next(): Uint8Array | undefined {
    const fromRing = this.#early ?? this.#pop()
    this.#early = undefined
    if (fromRing && wordAt(fromRing, 0) === this.#received) return fromRing
    this.#early = fromRing
    if (this.#spilled.length === 0) {
      // Node 20 crashes if a port is read during its `close` event.
      const spilled = this.open && receiveMessageOnPort(this.#port)
      if (!spilled) return undefined
      this.#spilled.push(spilled.message as Uint8Array)
    }
    // If this is not the one, that has reached the ring since the look above.
    return wordAt(this.#spilled.at(0) as Uint8Array, 0) === this.#received ? this.#spilled.shift() : this.#pop()
  }

  #pop(): Uint8Array | undefined {
    const record = this.#in.pop()
    return typeof record === 'number' ? undefined : record
  }
}

function setWord(bytes: Uint8Array, at: number, word: number): void {
  bytes[at] = word
  bytes[at + 1] = word >> 8
  bytes[at + 2] = word >> 16
  bytes[at + 3] = word >> 24
}

function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)
}
