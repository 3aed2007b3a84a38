import { systemClock } from '../base/clock.ts'
import { NetQueueError } from '../base/errors.ts'
import { BLOCK_THRESHOLD, Slabs } from '../base/memory.ts'
import { Stream } from '../base/stream.ts'
import { Group } from '../base/validate.ts'
import {
  checkCall,
  type GetOptions,
  namedPeers,
  type PostOptions,
  type PutOptions,
  type WaitOptions,
} from '../queue/calls.ts'
import type { SharedHandle } from '../queue/encoded-port.ts'
import { waitOptions } from '../queue/channel.ts'
import { defaultSerializer, isSerializer } from '../queue/settings.ts'
import { chunksOf, type Codec, codecOf, decodeError, encodeError } from '../serializers/codec.ts'
import type { Serializer } from '../serializers/serializer.ts'
import { LongMessage, type Message, ShortMessage } from '../session/receive/message.ts'
import { quiet, Receipt } from '../session/send/receipt.ts'
import { show } from './arguments.ts'
import { Attachment, type Caller, type Delivery } from './attachment.ts'
import { HEADER } from './record-port.ts'
import { SHARED_KIND } from './records.ts'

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
/** With more peers than this, all get new slabs. */
const MAX_SLABS = 256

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
  /** What the application can reach through a short message's buffer is that peer's alone. */
  readonly #slabs = new Map<string, Slabs>()

  /** @internal */
  constructor(handle: SharedHandle, serializer: Serializer<Out, In>) {
    this.#attachment = Attachment.of(handle, this)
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
      if (options !== undefined) this.#checkSend(options, ['to', 'signal'])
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
    if (options !== undefined) this.#checkSend(options, ['to'])
    try {
      return this.#send(data, options, undefined)
    } catch (error) {
      if (!(error instanceof NetQueueError) || error === this.#attachment.refusal || error.code === 'ENCODE')
        throw error
      this.#attachment.lost(error)
      return false
    }
  }

  /**
   * Resolves when the communicator has taken what this thread has sent, and there is room again for the peers of
   * the last {@link post}; if they have room, for those that made an earlier one of this turn return false.
   *
   * @throws `CLOSED`, as a rejection.
   */
  writable(options?: WaitOptions): Promise<void> {
    return wait(options, (caller, signal) => this.#attachment.writable(caller, signal))
  }

  /**
   * Resolves when everything that this thread has sent so far is acknowledged.
   *
   * @throws As a rejection, the error of a message that is lost meanwhile, or of a post lost since the last `flush`.
   */
  flush(options?: WaitOptions): Promise<void> {
    return wait(options, (caller, signal) => this.#attachment.flush(caller, signal))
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
    return this.#decode(
      ready ?? ((await ask((caller) => this.#attachment.get(caller, from, options.signal))) as Delivery),
    )
  }

  /**
   * Reads until the end, and much faster than a loop of {@link get}: a loop with a short body is sent messages ahead.
   * Those go back to the queue if the loop slows down or breaks, or the thread dies. A message that cannot be decoded
   * is skipped, with a `warning` event on the communicator.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<Message<In>> {
    const attachment = this.#attachment
    const waiting = new Set<number>()
    let used = 0
    let since = 0
    const fetch = async (): Promise<Delivery | undefined> => {
      const ahead = used && Math.min(MAX_AHEAD, 2 * used, Math.floor((used * AHEAD_MS) / (systemClock.now() - since)))
      let id = 0
      try {
        return await ask((caller) => waiting.add((id = attachment.next(caller, ahead))))
      } finally {
        waiting.delete(id)
        used = 0
        since = systemClock.now()
      }
    }
    // It fails only if there is no queue left to give anything back to.
    const stop = (): Promise<unknown> => ask((caller) => attachment.recall(caller, [...waiting])).catch(() => {})
    const iterator: AsyncIterableIterator<Message<In>> = {
      next: async () => {
        for (;;) {
          try {
            const delivery = attachment.take() ?? (await fetch())
            if (!delivery) return { done: true, value: undefined }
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
      return: (value: unknown) => stop().then(() => ({ done: true, value })),
      throw: (error: unknown) => stop().then(() => Promise.reject(error)),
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

  #decode({ peer, more, record }: Delivery): Message<In> {
    try {
      const bytes = record.length < BLOCK_THRESHOLD ? this.#isolate(peer, record) : record
      const { buffer, length } = bytes
      if (length < BLOCK_THRESHOLD && !more) {
        return new ShortMessage(peer, this.#codec.read(bytes, HEADER, length, buffer, bytes.byteOffset))
      }
      return new LongMessage(peer, this.#codec.load(new Stream([bytes.subarray(HEADER)])), more, [buffer])
    } catch (cause) {
      throw decodeError(cause, peer)
    }
  }

  /** A copy of a short record, which lies beside other peers' records. */
  #isolate(peer: string, record: Uint8Array): Uint8Array {
    let slabs = this.#slabs.get(peer)
    if (!slabs) {
      if (this.#slabs.size === MAX_SLABS) this.#slabs.clear()
      this.#slabs.set(peer, (slabs = new Slabs()))
    }
    const copy = slabs.reserve(record.length)
    copy.set(record)
    return copy
  }

  #checkSend(options: PostOptions, known: readonly string[]): void {
    checkCall(options, known)
    const { to } = options
    if (to === undefined) return 'to' in options ? this.#attachment.undefinedRecipient() : undefined
    if (typeof to !== 'string' && !(Array.isArray(to) && Array.from(to).every((peer) => typeof peer === 'string'))) {
      throw new TypeError('to must be a peer ID or an array of them')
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
  return new Attached(handle, (given ?? defaultSerializer(handle.wire)) as Serializer<Out, In>)
}

function ask(call: (caller: Caller) => void): Promise<Delivery | undefined> {
  return new Promise((resolve, reject) => call({ resolve, reject }))
}

/** A call that takes a `signal`. A bad argument becomes a rejection. */
function wait(options: WaitOptions | undefined, call: (caller: Caller, signal?: AbortSignal) => void): Promise<void> {
  const given = waitOptions(options)
  try {
    checkCall(given, ['signal'])
  } catch (error) {
    return Promise.reject(error)
  }
  const { signal } = given
  return quiet(
    ask((caller) => (signal?.aborted ? caller.reject(signal.reason) : call(caller, signal))),
  ) as Promise<void>
}
