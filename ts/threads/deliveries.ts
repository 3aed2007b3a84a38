import { chunksOf } from '../serializers/codec.ts'
import type { Message } from '../session/receive/message.ts'
import type { Encoded, EncodedPort } from '../queue/encoded-port.ts'
import type { RecordPort } from './record-port.ts'
import { COST_UNIT, Down, State, costOf } from './records.ts'

/** The most that is sent ahead at a time. */
const AHEAD_COST = (256 * 1024) / COST_UNIT
/** What a thread has not taken after this long goes back to the queue, for those that are free. */
const RECALL_MS = 20

/**
 * The messages that were sent to one thread and that it has not yet taken. The thread counts what it takes in shared
 * memory, one atomic step a message, so at any moment each one is either its own or can go back to the queue.
 */
export class Deliveries {
  readonly #port: EncodedPort
  readonly #records: RecordPort
  readonly #state: Int32Array
  /** Answers to gets. They are taken back only from a dead thread, or a busy one might never get any. */
  readonly #answers: Message<Encoded>[] = []
  #answered = 0
  /** Messages sent ahead of an iterator. They follow all the answers. */
  #ahead: Message<Encoded>[] = []
  /** The number of the first of those. */
  #cursor = 0
  #timer: NodeJS.Timeout | undefined

  constructor(port: EncodedPort, records: RecordPort, state: Int32Array) {
    this.#port = port
    this.#records = records
    this.#state = state
  }

  /** Answers the get `id`, and sends up to `ahead` short messages that are ready with it. If it throws, none is lost. */
  answer(id: number, message: Message<Encoded>, ahead: number): void {
    // These go first, so that they are there when the answer wakes the thread.
    for (let cost = 0, next; this.#ahead.length < ahead && (next = this.#port.tryGet());) {
      cost += costOf(next.data instanceof Uint8Array ? next.data.length : next.data.nbytes)
      if (cost > AHEAD_COST) {
        this.#port.unget([next])
        break
      }
      this.#send(Down.ahead, (this.#cursor + this.#ahead.length) | 0, next)
      this.#ahead.push(next)
    }
    try {
      this.#send(Down.answer, id, message)
    } catch (error) {
      this.#port.unget([message, ...this.#withdraw()])
      throw error
    }
    this.#answers.push(message)
    this.#timer = this.#timer?.refresh() ?? setTimeout(() => this.#expire(), RECALL_MS).unref()
  }

  /** Returns to the queue what was sent ahead and not taken. */
  recall(): void {
    this.#forgetTaken()
    if (this.#ahead.length > 0) this.#port.unget(this.#withdraw())
  }

  /** Returns to the queue all that the thread, which is gone, did not take. */
  close(): void {
    clearTimeout(this.#timer)
    this.#forgetTaken()
    this.#port.unget([...this.#answers.splice(0), ...this.#withdraw()])
  }

  #send(kind: number, id: number, { peer, data, more }: Message<Encoded>): void {
    this.#records.label(peer)
    this.#records.send(kind, id, more ? 1 : 0, chunksOf(data))
  }

  #expire(): void {
    this.recall()
    if (this.#answers.length > 0) this.#timer?.refresh()
  }

  #forgetTaken(): void {
    const answered = Atomics.load(this.#state, State.answered)
    for (const message of this.#answers.splice(0, (answered - this.#answered) | 0)) message.release()
    this.#answered = answered
  }

  #withdraw(): Message<Encoded>[] {
    const end = (this.#cursor + this.#ahead.length) | 0
    const taken = (Atomics.exchange(this.#state, State.cursor, end) - this.#cursor) | 0
    const left = this.#ahead.splice(taken)
    for (const message of this.#ahead) message.release()
    this.#ahead = []
    this.#cursor = end
    return left
  }
}
