import { checkCall, namedPeers } from '../queue/calls.ts'
import type { GetOptions, PostOptions, PutOptions } from '../queue/calls.ts'
import { chunksOf, codecOf, decodeError, encodeError } from '../serializers/codec.ts'
import type { Codec } from '../serializers/codec.ts'
import { NetQueueError } from '../base/errors.ts'
import { BLOCK_THRESHOLD } from '../base/memory.ts'
import { LongMessage, ShortMessage } from '../session/receive/message.ts'
import type { Message } from '../session/receive/message.ts'
import type { Serializer } from '../serializers/serializer.ts'
import { Receipt, quiet } from '../session/send/receipt.ts'
import { defaultSerializer, isSerializer } from '../queue/settings.ts'
import { Stream } from '../base/stream.ts'
import { Group } from '../base/validate.ts'
import { show } from './arguments.ts'
import { Attachment } from './attachment.ts'
import type { Caller, Delivery } from './attachment.ts'
import { HEADER } from './record-port.ts'
import { SHARED_KIND, Up } from './records.ts'
import type { SharedHandle } from '../queue/encoded-port.ts'

/** Settings of {@link attach}. An invalid or unknown one throws a `TypeError` that names it. */
export interface AttachOptions<Out = unknown, In = Out> {
  /**
   * Runs in this thread. A serializer cannot cross threads, so if the communicator was given one, give the same here,
   * with its `classes` and `restrict`. Default: `structured()`, or `pickle()` on the Python wire.
   */
  serializer?: Serializer<Out, In>
}

/** An iterator asks for as many messages ahead as it has lately used in this many milliseconds. */
const AHEAD_MS = 2
const MAX_AHEAD = 1024

/** Where short messages are encoded. It is taken out while in use, since a serializer may itself send. */
let scratch: Uint8Array | undefined

/**
 * A communicator as another thread sees it; {@link attach} makes one. Its calls mean what the communicator's do, and
 * fail with the same errors. A call in progress keeps the thread alive; there is nothing to close.
 *
 * @typeParam Out - What it sends.
 * @typeParam In - What it receives.
 */
export class Attached<Out = unknown, In = Out> {
  readonly #attachment: Attachment
  readonly #codec: Codec<Out, In>

  /** @internal */
  constructor(attachment: Attachment, serializer: Serializer<Out, In>) {
    this.#attachment = attachment
    this.#codec = codecOf(serializer)
  }

  /**
   * Serializes and copies `data` at once, and resolves when every addressed peer has it in its receive queue. This
   * thread's puts and posts keep their order.
   *
   * @throws `ENCODE`, `TOO_LARGE`, `QUEUE_FULL`, `PEER_GONE`, `SESSION_LOST` or `CLOSED`, as a rejection.
   */
  put(data: Out, options?: PutOptions): Promise<void> {
    const receipt = new Receipt()
    const caller: Caller = {
      resolve: () => receipt.done(),
      reject: (error) => {
        receipt.withdraw(error)
        receipt.done()
        if (error instanceof NetQueueError) {
          this.#attachment.losses.watch({ count: 1, error, posted: false, receipts: [receipt] })
        }
      },
    }
    try {
      if (options !== undefined) checkSend(options, ['to', 'signal'])
      if (options?.signal?.aborted) caller.reject(options.signal.reason)
      else this.#send(data, options, caller)
    } catch (error) {
      if (!(error instanceof NetQueueError)) return Promise.reject(error)
      caller.reject(error)
    }
    return receipt.promise
  }

  /**
   * The same delivery as {@link put}, without a promise. A message that is lost fails this thread's next `flush`.
   *
   * @returns False when the caller should `await writable()` before it posts more.
   * @throws `ENCODE`, or `CLOSED` once this thread has heard of the end, at once.
   */
  post(data: Out, options?: PostOptions): boolean {
    if (options !== undefined) checkSend(options, ['to'])
    try {
      return this.#send(data, options, undefined)
    } catch (error) {
      if (!(error instanceof NetQueueError) || error === this.#attachment.refusal || error.code === 'ENCODE')
        throw error
      this.#attachment.lost ??= error
      this.#attachment.losses.warn(error, 'a posted message was lost')
      return false
    }
  }

  /**
   * Resolves when the communicator has taken what this thread has sent, and the peers that it posted to have room.
   *
   * @throws `CLOSED`, as a rejection.
   */
  writable(): Promise<void> {
    return quiet(ask((caller) => this.#attachment.call(Up.writable, caller)).then(() => {}))
  }

  /**
   * Resolves when everything that this thread has sent so far is acknowledged.
   *
   * @throws As a rejection, the error of a message that is lost meanwhile, or of a post lost since the last `flush`.
   */
  flush(): Promise<void> {
    const lost = this.#attachment.lost
    this.#attachment.lost = undefined
    const flushed = ask((caller) => this.#attachment.call(Up.flush, caller))
    return quiet(flushed.then(() => lost && Promise.reject(lost)))
  }

  /**
   * The next message, from any peer or from those named. Each message goes to exactly one getter, on any thread. An
   * abort takes effect when the communicator's thread sees it; a call that had been answered by then still resolves.
   *
   * @throws `DECODE`, `PEER_GONE` or `CLOSED`, as a rejection.
   */
  async get(options: GetOptions = {}): Promise<Message<In>> {
    checkCall(options, ['from', 'signal'])
    const from = namedPeers(options.from)
    options.signal?.throwIfAborted()
    const ready = from ? undefined : this.#attachment.take()
    return this.#decode(ready ?? (await this.#get(from, options.signal, 0)))
  }

  /**
   * Reads until the end, and much faster than a loop of {@link get}: a loop with a short body is sent messages ahead.
   * Those go back to the queue if the loop slows down or breaks, or the thread dies. A message that cannot be decoded
   * is skipped, with a `warning` event on the communicator.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<Message<In>> {
    const attachment = this.#attachment
    let used = 0
    let since = 0
    const fetch = async (): Promise<Delivery> => {
      const ahead = used && Math.min(MAX_AHEAD, 2 * used, Math.floor((used * AHEAD_MS) / (performance.now() - since)))
      const delivery = await this.#get(undefined, undefined, ahead)
      used = 0
      since = performance.now()
      return delivery
    }
    const iterator: AsyncIterableIterator<Message<In>> = {
      next: async () => {
        for (;;) {
          try {
            const delivery = attachment.take() ?? (await fetch())
            used++
            return { done: false, value: this.#decode(delivery) }
          } catch (error) {
            const { code } = error as NetQueueError
            if (code === 'CLOSED') return { done: true, value: undefined }
            if (code !== 'DECODE') throw error
            attachment.skipped(error)
          }
        }
      },
      return: async () => {
        // It fails only if there is no queue left to give anything back to.
        await ask((caller) => attachment.recall(caller)).catch(() => {})
        return { done: true, value: undefined }
      },
      [Symbol.asyncIterator]: () => iterator,
    }
    return iterator
  }

  #send(data: Out, options: PutOptions | undefined, caller: Caller | undefined): boolean {
    if (this.#attachment.refusal) throw this.#attachment.refusal
    const target = scratch ?? new Uint8Array(BLOCK_THRESHOLD)
    scratch = undefined
    try {
      return this.#attachment.send(this.#encode(data, target), options?.to, caller, options?.signal)
    } finally {
      scratch = target
    }
  }

  #encode(data: Out, target: Uint8Array): Uint8Array[] {
    try {
      const encoded = this.#codec.write(data, target, 0, target.length)
      return typeof encoded === 'number' ? [target.subarray(0, encoded)] : chunksOf(encoded)
    } catch (cause) {
      throw encodeError(cause)
    }
  }

  #get(from: readonly string[] | undefined, signal: AbortSignal | undefined, ahead: number): Promise<Delivery> {
    return ask((caller) => this.#attachment.get(from, caller, signal, ahead)) as Promise<Delivery>
  }

  #decode({ peer, more, record }: Delivery): Message<In> {
    const { buffer, length } = record
    try {
      if (length < BLOCK_THRESHOLD && !more) {
        return new ShortMessage(peer, this.#codec.read(record, HEADER, length, buffer, record.byteOffset))
      }
      return new LongMessage(peer, this.#codec.load(new Stream([record.subarray(HEADER)])), more, [buffer])
    } catch (cause) {
      throw decodeError(cause, peer)
    }
  }
}

/**
 * Gives this thread the `put`, `post`, `get`, `flush` and iterator of the communicator whose `share()` made `handle`.
 * It returns at once. If that communicator has ended, the calls fail with `CLOSED`.
 *
 * @throws A `TypeError` if `handle` is not one, or for a bad option.
 * @example
 * ```ts
 * const queue = attach(workerData)
 * for await (const { peer, data } of queue) queue.post(answer(data), { to: peer })
 * ```
 */
export function attach<Out = unknown, In = Out>(
  handle: SharedHandle,
  options?: AttachOptions<Out, In>,
): Attached<Out, In> {
  const { kind, id, thread, sendBytes } = (handle ?? {}) as Partial<SharedHandle>
  if (kind !== SHARED_KIND || typeof id !== 'string' || !Number.isInteger(thread) || typeof sendBytes !== 'number') {
    throw new TypeError(`handle must be what a communicator's share() returned, got ${show(handle)}`)
  }
  const group = new Group(options, '')
  const given = group.value('serializer', isSerializer, 'an object with dump and load functions')
  group.finish()
  return new Attached(Attachment.of(handle), (given ?? defaultSerializer(handle.wire)) as Serializer<Out, In>)
}

function ask(call: (caller: Caller) => void): Promise<Delivery | undefined> {
  return new Promise((resolve, reject) => call({ resolve, reject }))
}

function checkSend(options: PostOptions, known: readonly string[]): void {
  checkCall(options, known)
  const { to } = options
  if (to === undefined || typeof to === 'string') return
  if (!Array.isArray(to) || !Array.from(to).every((peer) => typeof peer === 'string')) {
    throw new TypeError('to must be a peer ID or an array of them')
  }
}
