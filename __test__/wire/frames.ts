// Frames written by hand from docs/contributing/wire.md, without the product's encoder.
import { readFileSync } from 'node:fs'

export const CLIENT_ID = '00000000-0000-4000-8000-000000000001'
export const SERVER_ID = '00000000-0000-4000-8000-000000000002'

export function word(first: number, value: number): Buffer {
  const bytes = Buffer.alloc(8)
  bytes.writeBigUInt64BE((BigInt(first) << 56n) | BigInt(value))
  return bytes
}

export function frame(kind: number, ...parts: (Uint8Array | string)[]): Buffer {
  const payload = Buffer.concat(parts.map((part) => Buffer.from(part)))
  return Buffer.concat([word(kind, payload.length), payload])
}

export function hello(fields = {}): Buffer {
  const greeting = { version: 1, id: CLIENT_ID, messageSize: 1 << 30, keepAlive: 5000, received: 0, offset: 0 }
  return frame(1, JSON.stringify({ ...greeting, secret: 'a-secret-of-the-tests', attempt: 1, ...fields }))
}

export const batch = (...messages: (Uint8Array | string)[]) =>
  frame(4, ...messages.flatMap((message) => [Uint8Array.of(message.length >> 8, message.length), message]))

export const chunk = (size: number, offset: number, bytes: Uint8Array | string, flags = 0) =>
  frame(5, word(flags, size), word(0, offset), bytes)

export const ack = (received: number, count = 0, cost = 0) => frame(6, word(0, received), word(0, count), word(0, cost))

export const select = (number: number, name: Uint8Array | string = '') =>
  frame(0x91, Uint8Array.of(number >> 8, number), name)

export const sideChunk = (size: number, offset: number, bytes: Uint8Array | string) =>
  frame(0x92, word(0, size), word(0, offset), bytes)

export const want = (cost: number) => frame(0x93, word(0, cost))

export const NONE = Number.MAX_SAFE_INTEGER

export const channelAck = (received: number, { room = NONE, offset = 0, size = NONE, bytes = NONE } = {}) =>
  frame(6, ...[received, 0, 0, room, offset, size, bytes].map((value) => word(0, value)))

export function fromHex(text: string): Buffer {
  const words = text.split(' ').map((item) => item.split('*'))
  return Buffer.from(words.map(([digits, times = 1]) => digits.repeat(Number(times))).join(''), 'hex')
}

/** The lines of a file of vectors, as their fields. */
export function vectors(name: string): string[][] {
  const lines = readFileSync(new URL(`../vectors/${name}`, import.meta.url), 'utf8')
    .trim()
    .split('\n')
  return lines.filter((line) => !line.startsWith('#')).map((line) => line.split(' | '))
}
