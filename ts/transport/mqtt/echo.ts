import type { Broker } from './broker.ts'
import { controlPiece, Kind, randomNonce, type Header } from './piece.ts'

/** Milliseconds between the tries of an exchange that sets a connection up. */
export const RETRY_PERIOD = 200
/** This many echoes taken by the broker and none delivered is a rule, not a loss. The later half travel at QoS 1. */
const TRIES = 8

/**
 * A message to our own inbox. Mosquitto grants a subscription that its ACL denies and then delivers nothing, so the
 * only way to tell that from a missing peer is to send something that must come back.
 */
export class Echo {
  heard = false
  readonly #nonce = randomNonce()
  readonly #broker: Broker
  readonly #inbox: string
  #taken = 0
  #sent = 0

  constructor(broker: Broker, inbox: string) {
    this.#broker = broker
    this.#inbox = inbox
  }

  /** Sends one more unless one has returned. Throws `UNAUTHORIZED` when it is clear that none will. */
  send(): void {
    if (this.heard) return
    if (this.#taken >= TRIES) throw this.#broker.denied(`publishing or the subscription to ${this.#inbox}`)
    // A congested broker drops what it would deliver at QoS 0, and queues the rest.
    if (this.#sent++ === TRIES / 2) this.#broker.subscribe([this.#inbox], 1).catch(() => {})
    this.#broker.publishChecked(this.#inbox, controlPiece(Kind.echo, this.#nonce), () => this.#taken++)
  }

  /** Whether this piece is the echo. */
  hear(header: Header): boolean {
    const ours = header.kind === Kind.echo && header.nonce === this.#nonce
    this.heard ||= ours
    return ours
  }
}
