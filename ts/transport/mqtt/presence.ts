import { controlPiece, Kind, randomNonce, readBody, type Header } from './piece.ts'

/** A server's claim to its topic prefix. Of two servers on one prefix, both work out the same winner. */
export class Presence {
  /** False while a new server listens for one that was there before it. */
  serving = false
  readonly #instance = randomNonce()
  readonly #since = Date.now()

  /** What the server publishes about itself on the broker connection named `connection`. */
  announcement(connection: bigint): Buffer {
    return controlPiece(
      this.serving ? Kind.serving : Kind.starting,
      connection,
      { number: this.#since },
      this.#instance,
    )
  }

  /** Undefined unless the piece is another server's claim. One that serves wins; among equals, the older one. */
  rival(header: Header, piece: Buffer): { instance: bigint; wins: boolean } | undefined {
    const serving = header.kind === Kind.serving
    const instance = readBody(piece)
    if ((!serving && header.kind !== Kind.starting) || instance === undefined || instance === this.#instance) return
    if (serving !== this.serving) return { instance, wins: serving }
    return { instance, wins: header.number === this.#since ? instance < this.#instance : header.number < this.#since }
  }
}
