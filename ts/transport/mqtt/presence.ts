import { controlPiece, Kind, randomNonce, readBody, type Header } from './piece.ts'

/** Servers that a new one waits for at a time. */
const MAX_AHEAD = 64

/** A server's claim to its topic prefix. Of two servers on one prefix, both work out the same winner. */
export class Presence {
  /** It is `starting` while it listens for a server that was there before, and `leaving` once it takes no new links. */
  state: 'starting' | 'serving' | 'leaving' = 'starting'
  /** The broker connections of servers that have a better claim and have not given it up. */
  readonly ahead = new Set<bigint>()
  readonly #instance = randomNonce()
  readonly #since = Date.now()

  /** What the server publishes about itself on the broker connection named `connection`. */
  announcement(connection: bigint): Buffer {
    return controlPiece(Kind[this.state], connection, { number: this.#since }, this.#instance)
  }

  /** Takes a piece from the presence topic. If it is another server's claim, says whether that one wins. */
  hear(header: Header, piece: Buffer): { instance: bigint; wins: boolean } | undefined {
    if (header.kind === Kind.leaving || header.kind === Kind.down) this.ahead.delete(header.nonce)
    const serving = header.kind === Kind.serving
    const instance = readBody(piece)
    if ((!serving && header.kind !== Kind.starting) || instance === undefined || instance === this.#instance) return
    // One that serves wins; among equals, the older one.
    const older = header.number === this.#since ? instance < this.#instance : header.number < this.#since
    const wins = serving === (this.state === 'serving') ? older : serving
    if (wins && this.ahead.size < MAX_AHEAD) this.ahead.add(header.nonce)
    return { instance, wins }
  }
}
