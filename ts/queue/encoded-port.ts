import { NetQueueError } from '../base/errors.ts'
import { Stream } from '../base/stream.ts'
import { chunksOf, type Codec } from '../serializers/codec.ts'
import type { Message } from '../session/receive/message.ts'
import type { Outbox } from '../session/send/outbox.ts'
import type { Core } from './core.ts'
import type { Mailbox } from './mailbox.ts'
import type { Recipients } from './peers.ts'

/**
 * What `attach` from `net-queue/threads` needs. Pass it to any number of this process's workers, as `workerData` or by
 * `postMessage`, with no transfer list.
 */
export interface SharedHandle {
  /** Names the protocol between the threads, so that a release with another one refuses the handle. */
  readonly kind: 'net-queue.shared.2'
  /** @internal */
  readonly id: string
  /** @internal The owner's thread. */
  readonly thread: number
  /** @internal */
  readonly wire: 'net-queue' | 'python'
  /** @internal */
  readonly sendBytes: number
}

/** @internal Serves the communicator behind `port` to other threads. `ts/index.ts` supplies it, from a higher layer. */
export type Share = (port: EncodedPort) => SharedHandle

/** @internal A message that is still encoded. A short one is a `Uint8Array`. */
export type Encoded = Uint8Array | Stream

const AS_IS: Codec<Encoded> = {
  load: (stream) => stream,
  write(encoded, target, offset, limit) {
    if (encoded instanceof Stream || encoded.length > limit - offset) return encoded
    target.set(encoded, offset)
    return offset + encoded.length
  },
  read: (_, start, end, buffer, base) => new Uint8Array(buffer, base + start, end - start),
  splittable: true,
}

/** @internal A communicator without its serializer, for callers that encode and decode on another thread. */
export class EncodedPort {
  readonly core: Core

  constructor(core: Core) {
    this.core = core
  }

  put(encoded: Encoded, to: Recipients, signal?: AbortSignal): Promise<void> {
    return this.core.sender.put(AS_IS, encoded, to, signal)
  }

  /** Those of the recipients that have no room, for which `post` would return false. */
  congested(to: Recipients): Outbox[] {
    return this.core.sender.congested(to)
  }

  /** Resolves when these have room. */
  writable(outboxes: readonly Outbox[], signal?: AbortSignal): Promise<void> {
    return this.core.sender.writable(signal, outboxes)
  }

  /** Reports a call that was given `to: undefined`. */
  undefinedRecipient(): void {
    if (this.core.settings.purpose === 'server') this.core.reporter.undefinedRecipient()
  }

  /** Reports a message that was skipped because it cannot be decoded. */
  skipped(error: NetQueueError): void {
    this.core.reporter.skipped(error)
  }

  /** What a drain knows of the loops that read, to which other threads' loops add. */
  get readers(): Mailbox['readers'] {
    return this.core.mailbox.readers
  }

  /** Nothing is left to read. */
  get empty(): boolean {
    return this.core.mailbox.inboxes.line.length === 0
  }

  /** The next message. With `skip`, an error in a message's place is a warning, as it is for an iterator. */
  async get(skip: boolean, from: readonly string[] | undefined, signal: AbortSignal): Promise<Message<Encoded>> {
    const outcome = await this.core.mailbox.receive({
      codec: AS_IS,
      call: skip ? 'getMany' : 'get',
      max: 1,
      from,
      signal,
    })
    return (skip ? (outcome as unknown[])[0] : outcome) as Message<Encoded>
  }

  tryGet(skip: boolean, from?: readonly string[]): Message<Encoded> | undefined {
    const outcome = this.core.mailbox.take({ codec: AS_IS, call: skip ? 'next' : 'get', max: 1, from })
    if (outcome instanceof NetQueueError) throw outcome
    return (skip ? (outcome as IteratorResult<unknown> | undefined)?.value : outcome) as Message<Encoded> | undefined
  }

  /** Puts messages back at the front of their queues, in order. It works after the end too. */
  unget(messages: readonly Pick<Message<Encoded>, 'peer' | 'data' | 'more'>[]): void {
    this.core.mailbox.restore(
      messages.map(({ peer, data, more }) => ({ peer, chunks: chunksOf(data), more: more === true })),
    )
  }

  /** `hook` runs as the communicator's own `flush` and `close` begin, while it can still post. */
  beforeFlush(hook: () => void): void {
    this.core.beforeFlush.add(hook)
  }

  /** `hook` runs once, when the communicator has ended, with the error that later calls get. */
  afterEnd(hook: (error: NetQueueError) => void): void {
    if (this.core.status.state === 'ended') hook(this.core.status.refusal as NetQueueError)
    else this.core.afterEnd.add(hook)
  }
}
