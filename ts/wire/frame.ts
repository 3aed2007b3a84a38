// The frame format, as crates/frame has it too. docs/contributing/wire.md is the specification.
import { NetQueueError } from '../base/errors.ts'
import { reserve } from '../base/memory.ts'

export const HEADER_SIZE = 8
/** Flags, message size and offset, at the start of a chunk frame's payload. */
export const CHUNK_PREFIX_SIZE = 16
export const FIRST_FRAME_SIZE = 16 * 1024
export const MAX_TRANSPORT_SIZE = 4 * 1024 * 1024

/** A frame of the Python wire. */
export const RAW = 0
export const HELLO = 1
export const WELCOME = 2
/** The last of the kinds that may open a link. */
export const REFUSAL = 3
export const BATCH = 4
export const CHUNK = 5
export const ACK = 6
export const HEARTBEAT = 7
export const PING = 8
export const PONG = 9
export const GOODBYE = 10
/** Kinds from here up are skipped by a peer that does not know them. */
export const OPTIONAL = 0x80
/** Asks that the next messages be acknowledged without waiting for more. */
export const PROMPT = 0x90
/** Says which channel the following frames belong to. This and the kinds below go only to an `extended` peer. */
export const SELECT = 0x91
/** A chunk that is sent while another channel's long message is being received in place. */
export const SIDE_CHUNK = 0x92
/** Asks for room for a message of this cost. */
export const WANT = 0x93
/** From a server: it is draining. From a client: it has sent its last message on the application's channels. */
export const DRAIN = 0x94

/** Chunk flag: this message is a piece of a longer one, and not its last. */
export const MORE = 1
/** Chunk flag: the sender has lost some of this message's bytes, and has put zeros in their place. */
export const SPOILT = 2

/** Whether frames of this kind may hold credentials or a resume secret. */
export function isHandshake(kind: number): boolean {
  return kind >= HELLO && kind <= REFUSAL
}

/** Writes one byte and then a 56-bit big-endian number. */
export function writeWord(target: Uint8Array, at: number, first: number, value: number): void {
  const high = Math.floor(value / 2 ** 32)
  target[at] = first
  target[at + 1] = high >>> 16
  target[at + 2] = high >>> 8
  target[at + 3] = high
  target[at + 4] = value >>> 24
  target[at + 5] = value >>> 16
  target[at + 6] = value >>> 8
  target[at + 7] = value
}

/** The 56-bit number of the word at `at`. Past 2^53 it is inexact, and larger than any limit. */
export function readWord(source: Uint8Array, at: number): number {
  const high = (source[at + 1] << 16) | (source[at + 2] << 8) | source[at + 3]
  const low = (source[at + 4] << 24) | (source[at + 5] << 16) | (source[at + 6] << 8) | source[at + 7]
  return high * 2 ** 32 + (low >>> 0)
}

/** A payload of words whose first bytes are 0. */
export function words(...values: number[]): Uint8Array {
  const payload = reserve(8 * values.length)
  for (let index = 0; index < values.length; index++) writeWord(payload, 8 * index, 0, values[index])
  return payload
}

export function chunkPrefix(flags: number, size: number, offset: number): Uint8Array {
  const prefix = reserve(CHUNK_PREFIX_SIZE)
  writeWord(prefix, 0, flags, size)
  writeWord(prefix, 8, 0, offset)
  return prefix
}

export function totalLength(parts: readonly Uint8Array[]): number {
  let length = 0
  for (let index = 0; index < parts.length; index++) length += parts[index].length
  return length
}

/** Why a byte stream is not frames. `value` is the first byte, or the length that was declared. */
export interface Fault {
  readonly reason: 'opening' | 'length' | 'chunk' | 'memory'
  readonly value: number
}

const TLS_ALERT = 0x15
const TLS_HANDSHAKE = 0x16

export function faultError({ reason, value }: Fault, remote: string): NetQueueError {
  switch (reason) {
    case 'length':
      return new NetQueueError('PROTOCOL', `${remote} declared a frame of ${value} bytes, which is over the limit`)
    case 'chunk':
      return new NetQueueError('PROTOCOL', `${remote} sent a chunk that does not fit in its message`)
    case 'memory':
      return new NetQueueError('TOO_LARGE', `there is no memory for the ${value} bytes that ${remote} is sending`)
    case 'opening':
      return value === TLS_ALERT || value === TLS_HANDSHAKE
        ? new NetQueueError('TLS', `${remote} speaks TLS and this side does not; set the security option on both`)
        : new NetQueueError(
            'PROTOCOL',
            `${remote} does not speak the net-queue wire (its first byte is 0x${value.toString(16)}` +
              `${value >= 0x41 && value <= 0x5a ? ', as in HTTP' : ''}); check the port and the backend option`,
          )
  }
}
