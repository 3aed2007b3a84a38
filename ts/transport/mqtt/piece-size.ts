import type { IClientOptions } from 'mqtt'
import { NetQueueError } from '../../base/errors.ts'
import type { TransportEvents } from '../transport.ts'
import { Broker, randomClientId } from './broker.ts'
import { SHORT_PIECE } from './distance.ts'
import { HEADER_SIZE } from './piece.ts'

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
/** Losses in a row that are taken as the broker's rule. */
const DROPS = 8
const TRIALS = 4

/**
 * Decides how long a piece may be. An MQTT 3.1.1 broker does not state its limit: it hangs up on a longer packet, or
 * drops it. Resending would go on for ever, so both are recognised here, without mistaking a bad network for them.
 */
export class PieceSize {
  #configured: number
  readonly #events: TransportEvents
  #size: number
  /** The shortest piece among the present run of losses. One as long that arrives ends the run. */
  #suspect = Infinity
  #breaks = 0
  #drops = 0
  #passed = 0
  #trial: Broker | undefined
  #closed = false

  constructor(configured: number, events: TransportEvents) {
    this.#size = this.#configured = Math.min(configured, LONGEST)
    this.#events = events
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

  /** A piece did not arrive, though something sent after it did. */
  dropped(size: number, broker: Broker): void {
    if (size <= SMALL) return
    this.#suspect = Math.min(this.#suspect, size)
    if (++this.#drops === DROPS) this.#refuse(this.#suspect, `${broker.remote} drops them`)
  }

  /** The broker connection broke, and `size` is the longest piece that was on its way. */
  async broke(size: number, topic: string, options: IClientOptions): Promise<void> {
    if (size <= SMALL || this.#closed) return
    this.#suspect = Math.min(this.#suspect, size)
    if (++this.#breaks < 2 || this.#trial) return
    const remote = await this.#hangsUp(size, topic, options)
    this.#trial = undefined
    if (this.#closed) return
    if (remote) return this.#refuse(size, `${remote} hangs up on them`)
    // Whatever breaks the connection, a shorter piece has a better chance of getting through whole.
    if (this.#breaks === 0 || size <= FLOOR) return
    this.#resize(Math.max(Math.min(size, this.#size) >> 1, FLOOR))
    this.#suspect = Infinity
  }

  close(): void {
    this.#closed = true
    this.#trial?.destroy()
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

  /**
   * Names the broker if, time after time, it keeps a quiet connection and hangs up on the mere start of such a packet.
   * These few bytes are no harder for a network to carry than the ones before them.
   */
  async #hangsUp(size: number, topic: string, options: IClientOptions): Promise<string | undefined> {
    const start = [0x30]
    const properties = options.protocolVersion === 5 ? 1 : 0
    for (let rest = 2 + Buffer.byteLength(topic) + properties + size; rest > 0; rest >>= 7) {
      start.push((rest & 0x7f) | (rest > 0x7f ? 0x80 : 0))
    }
    for (let round = 0; round < TRIALS; round++) {
      if (this.#closed) return undefined
      const began = performance.now()
      const trial = (this.#trial = new Broker({ ...options, clientId: randomClientId(), will: undefined }))
      let asked = false
      try {
        await trial.connected
        const patience = 50 + 2 * (performance.now() - began)
        await trial.wait(patience)
        trial.writeRaw(Buffer.from(start))
        asked = true
        await trial.wait(patience)
        // Timers run before sockets are read, so after a stall the hang-up may be waiting.
        await trial.wait(1)
        return undefined
      } catch {
        if (!asked) return undefined
      } finally {
        trial.destroy()
      }
    }
    return this.#trial?.remote
  }
}
