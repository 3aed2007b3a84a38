import { NetQueueError } from '../base/errors.ts'
import type { Codec } from '../serializers/codec.ts'
import { type Message, ShortMessage } from '../session/receive/message.ts'
import {
  checkCall,
  type GetManyOptions,
  type GetOptions,
  namedPeers,
  type PostOptions,
  type PutOptions,
  type TryGetOptions,
  type WaitOptions,
} from './calls.ts'
import type { Context } from './context.ts'
import type { Mailbox, Request, Waiter } from './mailbox.ts'
import type { Recipients } from './peers.ts'
import type { Sender } from './sender.ts'

const POST_OPTIONS = ['to']
const PUT_OPTIONS = ['to', 'signal']
const WAIT_OPTIONS = ['signal']
const TRY_GET_OPTIONS = ['from']
const GET_OPTIONS = ['from', 'signal']
const GET_MANY_OPTIONS = ['max', 'from', 'signal']

/**
 * A named queue inside a communicator's sessions, made by {@link Communicator.channel}. It has its own order and
 * credit, so a full or busy channel delays no other. Its calls work as the communicator's own do.
 */
export class Channel<Out = unknown, In = Out> {
  /** Its name. */
  readonly name: string
  readonly #context: Context
  readonly #sender: Sender
  readonly #mailbox: Mailbox
  readonly #codec: Codec<Out, In>
  readonly #anyMessage: Request<In>

  /** @internal */
  constructor(name: string, context: Context, sender: Sender, mailbox: Mailbox, codec: Codec<Out, In>) {
    this.name = name
    this.#context = context
    this.#sender = sender
    this.#mailbox = mailbox
    this.#codec = codec
    this.#anyMessage = this.#request('get', 1, {})
  }

  /** As {@link Communicator.put}. Towards an older or a Python peer it rejects with `UNSUPPORTED`. */
  put(data: Out, options?: PutOptions): Promise<void> {
    if (options === undefined) return this.#sender.put(this.#codec, data, undefined, undefined)
    try {
      return this.#sender.put(this.#codec, data, this.#recipients(options, PUT_OPTIONS), options.signal)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** As {@link Communicator.post}. */
  post(data: Out, options?: PostOptions): boolean {
    return this.#sender.post(
      this.#codec,
      data,
      options === undefined ? undefined : this.#recipients(options, POST_OPTIONS),
    )
  }

  /** As {@link Communicator.writable}. */
  writable(options?: WaitOptions): Promise<void> {
    return checked(waitOptions(options), WAIT_OPTIONS, ({ signal }) => this.#sender.writable(signal))
  }

  /** As {@link Communicator.flush}. */
  flush(options?: WaitOptions): Promise<void> {
    return checked(waitOptions(options), WAIT_OPTIONS, ({ signal }) => this.#sender.flush(signal))
  }

  /** As {@link Communicator.get}. */
  get(options?: GetOptions): Promise<Message<In>> {
    const mailbox = this.#mailbox
    if (options !== undefined) {
      return checked(options, GET_OPTIONS, () => mailbox.receive(this.#request('get', 1, options))) as Promise<
        Message<In>
      >
    }
    const message = mailbox.takeNext(this.#codec)
    if (message === undefined) return mailbox.receive(this.#anyMessage) as Promise<Message<In>>
    // Reading a property tells the optimizer the message's shape, and so that it has no `then` to look for.
    void message.peer
    return message instanceof ShortMessage ? Promise.resolve(message) : Promise.reject(message)
  }

  /** As {@link Communicator.getMany}. */
  getMany(options: GetManyOptions = {}): Promise<Message<In>[]> {
    return checked(options, GET_MANY_OPTIONS, ({ max = Infinity }) => {
      max ??= Infinity
      if (!(Number.isInteger(max) || max === Infinity) || max < 1)
        throw new RangeError('max must be an integer from 1 up')
      return this.#mailbox.receive(this.#request('getMany', max, options)) as Promise<Message<In>[]>
    })
  }

  /** As {@link Communicator.tryGet}. */
  tryGet(options?: TryGetOptions): Message<In> | undefined {
    const given = waitOptions(options)
    if (options !== undefined) checkCall(given, TRY_GET_OPTIONS)
    const message = this.#mailbox.take(options === undefined ? this.#anyMessage : this.#request('get', 1, given))
    if (message instanceof NetQueueError) throw message
    return message as Message<In> | undefined
  }

  /** Reads until the end, as a communicator's iterator does. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Message<In>> {
    const mailbox = this.#mailbox
    const codec = this.#codec
    const waiting = new Set<Waiter>()
    const request = { ...this.#request('next', 1, {}), waiting }
    const { readers } = mailbox
    let started = false
    const stop = (): void => {
      if (started) readers.iterators--
      started = false
      waiting.forEach((waiter) => mailbox.cancel(waiter))
    }
    const iterator: AsyncIterableIterator<Message<In>> = {
      next: () => {
        if (!started) readers.iterators++
        started = true
        readers.steps++
        const value = mailbox.takeNext(codec)
        if (value instanceof ShortMessage) return Promise.resolve({ done: false, value })
        if (value) this.#context.reporter.skipped(value as NetQueueError)
        return mailbox.receive(request) as Promise<IteratorResult<Message<In>>>
      },
      return: (value: unknown) => (stop(), Promise.resolve({ done: true, value })),
      throw: (error: unknown) => (stop(), Promise.reject(error)),
      [Symbol.asyncIterator]: () => iterator,
    }
    return iterator
  }

  #request(call: Request['call'], max: number, { from, signal }: GetOptions): Request<In> {
    return { codec: this.#codec, call, max, from: namedPeers(from), signal, waiting: undefined }
  }

  #recipients(options: PostOptions, known: readonly string[]): Recipients {
    checkCall(options, known)
    const { settings, reporter } = this.#context
    if (options.to === undefined && 'to' in options && settings.purpose === 'server') reporter.undefinedRecipient()
    return options.to
  }
}

/** These calls are also used as callbacks, as in `.then(queue.flush.bind(queue))`, and so ignore what is no options object. */
export function waitOptions<Options extends object>(options: Options | undefined): Partial<Options> {
  const prototype: unknown = typeof options === 'object' && options !== null && Object.getPrototypeOf(options)
  return options && (prototype === null || Object.getPrototypeOf(prototype) === null) ? options : {}
}

/** Runs `call` if the options are in order. A bad argument becomes a rejection. */
function checked<Options extends object, Result>(
  options: Options,
  known: readonly string[],
  call: (options: Options) => Promise<Result>,
): Promise<Result> {
  try {
    checkCall(options, known)
    return call(options)
  } catch (error) {
    return Promise.reject(error)
  }
}
