import { NetQueueError } from '../../base/errors.ts'
import type { TransportEvents } from '../transport.ts'
import type { Broker } from './broker.ts'
import { SHORT_PIECE } from './pace.ts'
import { HEADER_SIZE } from './piece.ts'
import { dropsSize, hangsUpOnSize, type Open } from './trials.ts'

/** The most that a PUBLISH packet adds to its topic and payload. */
const PACKET_OVERHEAD = 16
/** With its topic, such a packet stays under 128 KiB, which is a common limit. */
const LONGEST = 120 << 10
/** No piece that is this short is suspected of being too long. */
const SMALL = 128
/** Pieces do not shrink below this for a bad network. */
const FLOOR = 4096
/** They double again after this many bytes have passed. */
const RECOVERY = 64 << 20
/** Lost pieces, or broken connections, in a row after which a trial asks whether the broker has a limit. */
const DROPS = 4
const BREAKS = 2

/**
 * Decides how long a piece may be. An MQTT 3.1.1 broker does not state its limit: it hangs up on a longer packet, or
 * drops it. Resending would go on for ever, so both are recognised here, without mistaking a bad network for them.
 */
export class PieceSize {
  #configured: number
  readonly #events: TransportEvents
  readonly #open: Open
  #size: number
  /** The shortest piece among the present run of losses. One as long that arrives ends the run. */
  #suspect = Infinity
  #breaks = 0
  #drops = 0
  #passed = 0
  #trial: Broker | undefined
  #trying = false
  #closed = false

  constructor(configured: number, events: TransportEvents, open: Open) {
    this.#size = this.#configured = Math.min(configured, LONGEST)
    this.#events = events
    this.#open = open
  }

  /** The longest piece to publish now, header included. */
  limit(broker: Broker, topic: string): number {
    if (broker.packetLimit === Infinity) return this.#size
    return Math.min(this.#size, broker.packetLimit - Buffer.byteLength(topic) - PACKET_OVERHEAD)
  }

  /** Throws if the broker's stated limit leaves no room for a useful piece. */
  check(broker: Broker, topic: string): void {
    if (this.limit(broker, topic) >= HEADER_SIZE + 16) return
    const limit = `${broker.remote} takes packets of at most ${broker.packetLimit} bytes`
    throw new NetQueueError('TOO_LARGE', `no piece fits: ${limit}; raise its maximum packet size`)
  }

  arrived(size: number): void {
    if (size >= this.#suspect) {
      this.#suspect = Infinity
      this.#breaks = this.#drops = 0
    }
    if (this.#size < this.#configured && (this.#passed += size) >= RECOVERY) this.#resize(this.#size * 2)
  }

  /** A piece did not arrive, though something sent after it did. `inbox` is a topic that we may write and read. */
  async dropped(size: number, broker: Broker, inbox: string): Promise<void> {
    if (!this.#suspected(size) || ++this.#drops < DROPS) return
    const suspect = this.#suspect
    await this.#try(suspect, `${broker.remote} drops them`, (open) => dropsSize(open, broker.options, inbox, suspect))
  }

  /** The broker connection broke, and `size` is the longest piece that was on its way to `topic`. */
  async broke(size: number, broker: Broker, topic: string): Promise<void> {
    if (!this.#suspected(size) || ++this.#breaks < BREAKS) return
    await this.#try(size, `${broker.remote} hangs up on them`, (open) =>
      hangsUpOnSize(open, broker.options, topic, size),
    )
  }

  close(): void {
    this.#closed = true
    this.#trial?.destroy()
  }

  #suspected(size: number): boolean {
    if (size > SMALL) this.#suspect = Math.min(this.#suspect, size)
    return size > SMALL && !this.#closed
  }

  /** Runs one trial at a time, of whether the broker has a rule against pieces of this size. */
  async #try(size: number, how: string, trial: (open: Open) => Promise<boolean>): Promise<void> {
    if (this.#trying) return
    this.#trying = true
    const confirmed = await trial((options) => (this.#trial = this.#open(options)))
    this.#trying = false
    if (this.#closed) return
    if (confirmed) return this.#refuse(size, how)
    // Whatever the trouble is, if it has not passed, a shorter piece has a better chance of getting through.
    if (this.#suspect !== Infinity && size > FLOOR) this.#resize(Math.max(Math.min(size, this.#size) >> 1, FLOOR))
    this.#suspect = Infinity
    this.#drops = 0
  }

  #resize(size: number): void {
    this.#size = Math.min(size, this.#configured)
    this.#passed = 0
  }

  #refuse(size: number, how: string): void {
    const advice = "lower connection.transportSize on both sides, or raise the broker's maximum packet size"
    const error = new NetQueueError('TOO_LARGE', `packets of ${size} bytes are too large: ${how}; ${advice}`)
    if (size <= SHORT_PIECE) return this.#events.fatal(error)
    // Short pieces may have passed for hours. What worked with a near peer must not end when it looks far.
    this.#configured = Math.min(this.#configured, SHORT_PIECE)
    this.#resize(this.#size)
    this.#suspect = Infinity
    this.#breaks = this.#drops = 0
    this.#events.warning(error)
  }
}
