// Topics and the header of every MQTT message. docs/contributing/backend-wire.md is the specification.
import { randomBytes } from 'node:crypto'
import { UUID } from '../../base/uuid.ts'

/** `nq`, then the version. */
const MAGIC = 0x6e7101
export const HEADER_SIZE = 26

export const Kind = {
  open: 1,
  accept: 2,
  data: 3,
  ack: 4,
  probe: 5,
  end: 6,
  reset: 7,
  gap: 8,
  echo: 9,
  starting: 10,
  serving: 11,
  down: 12,
  leaving: 13,
} as const

export interface Header {
  readonly kind: number
  /** Names a link or, on the presence topic, one broker connection of a server. */
  readonly nonce: bigint
  /** A data piece's own number; otherwise the number that the sender's next data piece will have. */
  readonly number: number
  /** The number of the first data piece that the sender has not read. */
  readonly ack: number
  /** How many unacknowledged data pieces the sender allows the other side. */
  readonly window: number
}

export function writeHeader(piece: Buffer, header: Header): void {
  piece.writeUIntBE(MAGIC, 0, 3)
  piece[3] = header.kind
  piece.writeBigUInt64BE(header.nonce, 4)
  piece.writeUIntBE(header.number, 12, 6)
  piece.writeUIntBE(header.ack, 18, 6)
  piece.writeUInt16BE(header.window, 24)
}

/** Undefined for a message that is not ours. */
export function readHeader(piece: Buffer): Header | undefined {
  if (piece.length < HEADER_SIZE || piece.readUIntBE(0, 3) !== MAGIC) return undefined
  return {
    kind: piece[3],
    nonce: piece.readBigUInt64BE(4),
    number: piece.readUIntBE(12, 6),
    ack: piece.readUIntBE(18, 6),
    window: piece.readUInt16BE(24),
  }
}

/** A piece without data. Its body, if any, is a second nonce. */
export function controlPiece(kind: number, nonce: bigint, fields: Partial<Header> = {}, body?: bigint): Buffer {
  const piece = Buffer.allocUnsafe(HEADER_SIZE + (body === undefined ? 0 : 8))
  writeHeader(piece, { kind, nonce, number: 0, ack: 0, window: 0, ...fields })
  if (body !== undefined) piece.writeBigUInt64BE(body, HEADER_SIZE)
  return piece
}

/** The second nonce of a piece that has one. */
export function readBody(piece: Buffer): bigint | undefined {
  return piece.length < HEADER_SIZE + 8 ? undefined : piece.readBigUInt64BE(HEADER_SIZE)
}

export const randomNonce = (): bigint => randomBytes(8).readBigUInt64BE()

/** The topics under one prefix. */
export class Topics {
  /** Where servers say that they have come and gone. */
  readonly presence: string
  readonly #prefix: string

  constructor(prefix: string) {
    this.#prefix = prefix
    this.presence = `${prefix}/server`
  }

  toServer(client: string): string {
    return `${this.#prefix}/c2s/${client}`
  }

  toClient(client: string): string {
    return `${this.#prefix}/s2c/${client}`
  }

  /** The client whose `toServer` topic this is, if any. */
  sender(topic: string): string | undefined {
    const client = topic.slice(-36)
    return UUID.test(client) && topic === this.toServer(client) ? client : undefined
  }
}
