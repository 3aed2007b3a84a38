// The payload of an acknowledgement: three words, a fourth for `room`, and three more on a named channel.
import type { QueueLimits } from './credit.ts'
import { readWord, words } from './frame.ts'

/** Stands for `Infinity`. */
const NONE = Number.MAX_SAFE_INTEGER

export interface Ack {
  /** Messages received in this session. */
  readonly received: number
  /** The unread messages that the receiver holds. */
  readonly heldCount: number
  readonly heldCost: number
  /** The most that the messages after `received` may cost together, even if there is only one. */
  readonly room: number
  /** For a named channel, what the handshake says of the unnamed one. */
  readonly channel: (QueueLimits & { readonly offset: number }) | undefined
}

export function encodeAck({ received, heldCount, heldCost, room, channel }: Ack): Uint8Array {
  if (!channel && room === Infinity) return words(received, heldCount, heldCost)
  const rest = channel ? [room, channel.offset, channel.queueSize, channel.queueBytes] : [room]
  return words(received, heldCount, heldCost, ...rest.map((value) => Math.min(value, NONE)))
}

/** Undefined if it is too short. Only an `extended` peer means anything by a fourth word. */
export function decodeAck(payload: Uint8Array, extended: boolean, named: boolean): Ack | undefined {
  if (payload.length < (named ? 56 : 24)) return undefined
  return {
    received: readWord(payload, 0),
    heldCount: readWord(payload, 8),
    heldCost: readWord(payload, 16),
    room: extended && payload.length >= 32 ? limit(payload, 24) : Infinity,
    channel: named
      ? { offset: readWord(payload, 32), queueSize: limit(payload, 40), queueBytes: limit(payload, 48) }
      : undefined,
  }
}

function limit(payload: Uint8Array, at: number): number {
  const value = readWord(payload, at)
  return value >= NONE ? Infinity : value
}
