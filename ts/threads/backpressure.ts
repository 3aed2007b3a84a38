import { immediate } from '../base/clock.ts'
import type { Recipients } from '../queue/peers.ts'
import { turnIsSpent } from './waiting-line.ts'

/** Messages between two looks at the clock. */
const STRIDE = 256

/** What an attached thread knows of its peers' room. It follows the communicator's rules for `post` and `writable`. */
export class Backpressure {
  /** The peers that have no room, as the owner last said. */
  readonly full = new Set<string>()
  /** The peers that have made `post` return false in this turn. */
  readonly #refused = new Set<string>()
  #latest: Recipients = []
  #count = 0

  /** Notes a message. False if one of its peers is full, or a loop has kept timers and I/O waiting for too long. */
  note(to: Recipients): boolean {
    this.#latest = typeof to === 'object' ? [...to] : to
    if (this.full.size > 0) {
      const full = this.#fullAmong(to)
      if (full.length > 0 && this.#refused.size === 0) immediate(() => this.#refused.clear())
      for (const peer of full) this.#refused.add(peer)
      if (full.length > 0) return false
    }
    return ++this.#count % STRIDE !== 0 || !turnIsSpent()
  }

  /** Whom `writable` waits for: the peers of the last message and, unless one of those is full, the refused ones. */
  take(): Recipients {
    const latest = this.#latest
    const refused = [...this.#refused]
    this.#refused.clear()
    return latest === undefined || this.#fullAmong(latest).length > 0 ? latest : refused.concat(latest)
  }

  #fullAmong(to: Recipients): string[] {
    if (to === undefined) return [...this.full]
    return [to]
      .flat()
      .map((peer) => peer.toLowerCase())
      .filter((peer) => this.full.has(peer))
  }
}
