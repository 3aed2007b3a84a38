import { threadId } from 'node:worker_threads'
import { NetQueueError } from '../base/errors.ts'
import { NOBODY, OFFLINE, TOKEN_WORD, type QsbrMemory } from './qsbr-memory.ts'
import { blockUntil, pollUntil, type QsbrWaitOptions } from './qsbr-wait.ts'

/**
 * A registered reader of a {@link Qsbr}, which belongs to the thread that registered it. It may use shared data while
 * it is online, and must forget what it found there at each {@link QsbrReader.quiescent}.
 *
 * Calls throw a `TypeError` when they break the rules of {@link QsbrReader.lock}, and a {@link NetQueueError}:
 * `CLOSED` once it is unregistered or released, `PROTOCOL` if the variable's memory was overwritten.
 */
export interface QsbrReader extends Disposable {
  /** The slot that it holds. */
  readonly slot: number
  /** Lets it use shared data, and makes grace periods wait for it. If it is online already, this is a report. */
  online(): void
  /** Stops grace periods from waiting for it. Call it before blocking or going idle. */
  offline(): void
  /** Reports that it holds nothing that it found in shared data. Wait-free. An offline reader stays offline. */
  quiescent(): void
  /**
   * Marks the start of a section that uses shared data, to catch mistakes: inside it, reporting, going on- or
   * offline, synchronizing and unregistering throw. It excludes nobody. Sections nest, and need the reader online.
   */
  lock(): void
  /** Ends the innermost section. */
  unlock(): void
  /**
   * Starts a grace period and waits for it without blocking the thread. Meanwhile it keeps reporting for this reader,
   * so other code on the thread must hold {@link QsbrReader.lock} to keep shared data across an `await`.
   */
  synchronize(options?: QsbrWaitOptions): Promise<void>
  /** The blocking form of {@link QsbrReader.synchronize}; see {@link Qsbr.waitSync}. */
  synchronizeSync(timeout?: number): boolean
  /** Gives up the slot. A wait in progress stops waiting for this reader. Lock-free and idempotent. */
  unregister(): void
  /** The same as {@link QsbrReader.unregister}, for `using`. */
  [Symbol.dispose](): void
}

// Splits a token into the two words that it is in memory.
const whole = new BigUint64Array(1)
const halves = new Int32Array(whole.buffer)

/** @internal The reader of a slot that this thread has just claimed. */
export class SlotReader implements QsbrReader {
  readonly #memory: QsbrMemory
  readonly #words: Int32Array
  readonly #slot: number
  readonly #generation: number
  #counter = OFFLINE
  // The counter again, so that a report with nothing new makes no bigint.
  #firstHalf = 0
  #secondHalf = 0
  #depth = 0

  constructor(memory: QsbrMemory, slot: number) {
    this.#memory = memory
    this.#words = memory.words
    this.#slot = slot
    this.#generation = memory.generation(slot)
  }

  get slot(): number {
    return this.#slot
  }

  get registered(): boolean {
    return this.#memory.thread(this.#slot) === threadId && this.#memory.generation(this.#slot) === this.#generation
  }

  online(): void {
    this.#report(this.#permit('go online'))
  }

  offline(): void {
    this.#permit('go offline')
    this.#report(OFFLINE)
  }

  quiescent(): void {
    // A stale or torn pair can only put a report off until the next call: what is reported is loaded whole, below.
    const same =
      Atomics.load(this.#words, TOKEN_WORD) === this.#firstHalf && this.#words[TOKEN_WORD + 1] === this.#secondHalf
    if (same && this.#depth === 0) return
    const token = this.#permit('be quiescent')
    if (this.#counter !== OFFLINE) this.#report(token)
  }

  lock(): void {
    if (this.#counter === OFFLINE) {
      this.#permit('lock')
      throw new TypeError(`reader ${this.#slot} cannot lock while offline; call online() first`)
    }
    this.#memory.setDepth(this.#slot, ++this.#depth)
  }

  unlock(): void {
    if (this.#depth === 0) throw new TypeError(`reader ${this.#slot} cannot unlock: it is not locked`)
    this.#memory.setDepth(this.#slot, --this.#depth)
  }

  // Both forms report before every look. Reporting once would deadlock with a reader that synchronizes a moment later.
  async synchronize(options?: QsbrWaitOptions): Promise<void> {
    this.#permit('synchronize')
    const token = this.#memory.start()
    await pollUntil(() => {
      if (this.#depth === 0 && this.#counter !== OFFLINE) this.quiescent()
      return this.#memory.laggard(token) === NOBODY
    }, options)
  }

  synchronizeSync(timeout?: number): boolean {
    this.#permit('synchronize')
    return blockUntil(this.#memory, this.#memory.start(), timeout, () => this.quiescent())
  }

  unregister(): void {
    if (this.registered) {
      this.#permit('unregister')
      this.#memory.vacate(this.#slot, threadId)
    }
    this.#remember(OFFLINE)
  }

  [Symbol.dispose](): void {
    this.unregister()
  }

  /** Throws unless the reader may change its state now. Returns the newest token. */
  #permit(action: string): bigint {
    const token = this.#memory.token()
    if (!this.registered) {
      throw new NetQueueError('CLOSED', `reader ${this.#slot} was unregistered or released; register a new one`)
    }
    if (this.#depth > 0) throw new TypeError(`reader ${this.#slot} cannot ${action} while locked; call unlock() first`)
    return token
  }

  #report(counter: bigint): void {
    this.#memory.report(this.#slot, this.#counter, counter)
    this.#remember(counter)
  }

  #remember(counter: bigint): void {
    this.#counter = whole[0] = counter
    this.#firstHalf = halves[0]
    this.#secondHalf = halves[1]
  }
}
