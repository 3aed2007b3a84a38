import { timeout } from '../base/clock.ts'
import type { Encoded, EncodedPort } from '../queue/encoded-port.ts'
import { chunksOf } from '../serializers/codec.ts'
import type { Message } from '../session/receive/message.ts'
import type { RecordPort } from './record-port.ts'
import { COST_UNIT, costOf, Down, State } from './records.ts'

/** The most that is sent ahead at a time. */
const AHEAD_COST = (256 * 1024) / COST_UNIT
/** What a thread has not taken after this long goes back to the queue, for those that are free. */
const RECALL_MS = 20

/** The messages that were sent to one thread and that it has not yet taken. Each is either its own or can go back. */
export class Deliveries {
  readonly #port: EncodedPort
  readonly #records: RecordPort
  readonly #state: Int32Array
  /** Answers to gets, by call. No timer takes them back, or a busy thread might never get any. */
  readonly #answers = new Map<number, Message<Encoded>>()
  /** Messages sent ahead of an iterator. They follow all the answers, and are taken through `State.cursor`. */
  #ahead: Message<Encoded>[] = []
  /** The number of the first of those. */
  #cursor = 0
  #timer: NodeJS.Timeout | undefined

  constructor(port: EncodedPort, records: RecordPort, state: Int32Array) {
    this.#port = port
    this.#records = records
    this.#state = state
  }

  get count(): number {
    return this.#answers.size + this.#ahead.length
  }

  /** Answers the get `id`, and sends up to `ahead` short messages that are ready with it. If it throws, none is lost. */
  answer(id: number, message: Message<Encoded>, ahead: number): void {
    // These go first, so that they are there when the answer wakes the thread.
    for (let cost = 0, next; this.#ahead.length < ahead && (next = this.#port.tryGet(true));) {
      cost += costOf(next.data instanceof Uint8Array ? next.data.length : next.data.nbytes)
      if (cost > AHEAD_COST) {
        this.#port.unget([next])
        break
      }
      this.#send(Down.ahead, (this.#cursor + this.#ahead.length) | 0, next)
      this.#ahead.push(next)
    }
    this.#answers.set(id, message)
    try {
      this.#send(Down.answer, id, message)
    } catch (error) {
      this.recall([id])
      throw error
    }
    if (this.#ahead.length > 0) this.#timer = this.#timer?.refresh() ?? timeout(() => this.recall(), RECALL_MS).unref()
  }

  taken(id: number): void {
    this.#answers.delete(id)
  }

  /** Returns to the queue the answers to these gets, and what was sent ahead and not taken. */
  recall(ids: readonly number[] = []): void {
    if (this.count === 0) return
    const answers = ids.flatMap((id) => this.#answers.get(id) ?? [])
    for (const id of ids) this.#answers.delete(id)
    const end = (this.#cursor + this.#ahead.length) | 0
    const taken = (Atomics.exchange(this.#state, State.cursor, end) - this.#cursor) | 0
    const left = this.#ahead.slice(taken)
    this.#ahead = []
    this.#cursor = end
    this.#port.unget([...answers, ...left])
  }

  /** Returns to the queue all that the thread, which is gone, did not take. */
  close(): void {
    this.#timer?.close()
    this.recall([...this.#answers.keys()])
  }

  #send(kind: number, id: number, { peer, data, more }: Message<Encoded>): void {
    this.#records.label(peer)
    this.#records[kind === Down.ahead ? 'write' : 'send'](kind, id, more ? 1 : 0, chunksOf(data))
  }
}
