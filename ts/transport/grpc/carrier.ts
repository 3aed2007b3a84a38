// How a call's messages move. grpc-js makes the call and ends it; in between, it would copy every message into fresh
// memory on each side, which costs more than the network does. So the messages go straight over its HTTP/2 stream.
import type { Http2Stream } from 'node:http2'
import { Duplex, type Readable, type Writable } from 'node:stream'
import { MessageChannel, type MessagePort } from 'node:worker_threads'
import { reserveBuffer } from '../../base/memory.ts'
import { totalLength } from '../../wire/frame.ts'

export type CallStream = Readable & Writable

/** A compression flag, then a 32-bit length. */
const PREFIX_SIZE = 5
/** Shorter messages are copied. */
const WORTH_LENDING = 4096

/** Where grpc-js 1.14 keeps the stream of a server's call and of a client's. Interceptors put it out of reach. */
const PLACES = ['call.stream', 'call.call.child.underlyingCalls.0.call.child.http2Stream']

export interface Carrier {
  /** What to pause to stop `data`. */
  readonly source: Readable
  /** Sends the parts as one message. True if they are read until `written` is called, which a failure prevents. */
  send(parts: Uint8Array[], written: () => void): boolean
}

export interface CarrierEvents {
  /** Part of a message, or all of it. */
  data(bytes: Uint8Array): void
  compressed(): void
  /** Whether this has been the only call on its connection, so that nothing else points into the socket's reads. */
  alone(): boolean
}

/** Shorter reads are left to the collector. */
const WORTH_FREEING = 16 << 10
let closedPort: MessagePort | undefined

/**
 * Frees a socket read now: a message to a closed port is destroyed with the memory that it took. Node allocates one for
 * every 64 KiB, and leaving them all to the collector makes it run, and the system map pages, all the time.
 */
function discard(read: ArrayBufferLike): void {
  if (read.byteLength < WORTH_FREEING) return
  if (!closedPort) (closedPort = new MessageChannel().port1).close()
  try {
    closedPort.postMessage(null, [read as ArrayBuffer])
  } catch {
    // A runtime that will not give this memory up collects it later.
  }
}

/** As `Buffer.concat`, but outside Node's shared pool, where the application could see handshakes. */
function join(parts: Uint8Array[]): Buffer {
  const joined = reserveBuffer(totalLength(parts))
  let at = 0
  for (const part of parts) {
    joined.set(part, at)
    at += part.length
  }
  return joined
}

export function findStream(call: CallStream): Http2Stream | undefined {
  const step = (holder: unknown, key: string): unknown => (holder as Record<string, unknown> | undefined)?.[key]
  const found = PLACES.map((place) => place.split('.').reduce(step, call))
  return found.find((stream): stream is Http2Stream => stream instanceof Duplex && 'rstCode' in stream)
}

/** Takes over a call that is between two incoming messages. Nothing is read until `source` is resumed. */
export function carry(call: CallStream, events: CarrierEvents): Carrier {
  const stream = findStream(call)
  return stream ? direct(call, stream, events) : throughLibrary(call, events)
}

function throughLibrary(call: CallStream, { data }: CarrierEvents): Carrier {
  return {
    source: call.pause().on('data', data),
    send(parts, written) {
      call.write(join(parts), (error) => error || written())
      return false
    },
  }
}

function direct(call: CallStream, stream: Http2Stream, events: CarrierEvents): Carrier {
  const prefix = Buffer.alloc(PREFIX_SIZE)
  let prefixLength = 0
  let left = 0
  let current: ArrayBufferLike | undefined
  const read = (bytes: Buffer): void => {
    // Reads are parsed in order, so once a new one shows, Node has finished with the last, and our reader has copied it.
    if (current && current !== bytes.buffer && events.alone()) discard(current)
    current = bytes.buffer
    for (let at = 0; at < bytes.length;) {
      if (left > 0) {
        const part = at === 0 && left >= bytes.length ? bytes : bytes.subarray(at, at + left)
        at += part.length
        left -= part.length
        events.data(part)
        continue
      }
      prefix[prefixLength++] = bytes[at++]
      if (prefix[0] !== 0) return events.compressed()
      if (prefixLength < PREFIX_SIZE) continue
      prefixLength = 0
      left = prefix.readUInt32BE(1)
    }
  }
  stream.removeAllListeners('data').pause()
  stream.on('data', read).on('error', () => {})
  // The call gets no more messages, but reports its end only while it is being read.
  call.resume()
  return {
    source: stream,
    send(parts, written) {
      if (!stream.writable) return false
      const head = Buffer.allocUnsafe(PREFIX_SIZE)
      head[0] = 0
      const length = totalLength(parts)
      head.writeUInt32BE(length, 1)
      // Only closing the socket stops a write, so a call that shares its connection lends it no memory.
      const lent = length >= WORTH_LENDING && events.alone()
      const chunks = lent ? [head, ...parts] : [join([head, ...parts])]
      const last = chunks.pop()
      stream.cork()
      for (const chunk of chunks) stream.write(chunk)
      stream.write(last, (error) => error || written())
      stream.uncork()
      return lent
    },
  }
}
