import { chunksOf, type Codec } from '../serializers/codec.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Hub } from './hub.ts'
import type { Message } from '../session/receive/message.ts'
import type { Recipients } from './recipients.ts'
import { Receipt } from '../session/receipt.ts'
import type { Session } from '../session/session.ts'
import { Stream } from '../base/stream.ts'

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
  readonly hub: Hub

  constructor(hub: Hub) {
    this.hub = hub
  }

  put(encoded: Encoded, to: Recipients, signal?: AbortSignal): Promise<void> {
    return this.hub.sender.put(AS_IS, encoded, to, signal)
  }

  /** Those of the recipients that have no room, for which `post` would return false. */
  congested(to: Recipients): Session[] {
    const { hub } = this
    const sessions = to === undefined ? hub.audience() : [to].flat().map((peer) => hub.sessions.get(peer.toLowerCase()))
    return sessions.filter((session): session is Session => session?.outbox.congested === true)
  }

  /** Resolves when these have room. */
  writable(sessions: readonly Session[]): Promise<void> {
    const receipt = new Receipt()
    if (this.hub.refusal) receipt.fail(this.hub.refusal)
    else for (const session of sessions) session.outbox.awaitRoom(receipt)
    receipt.done()
    return receipt.promise
  }

  /** Reports a message that was skipped because it cannot be decoded. */
  skipped(error: NetQueueError): void {
    this.hub.mailbox.skip(error)
  }

  /** Waits for one message and returns up to `max`. `from` is lower-case. */
  getMany(max: number, from?: readonly string[], signal?: AbortSignal): Promise<Message<Encoded>[]> {
    return this.hub.mailbox.receive({ codec: AS_IS, from, signal, max }) as Promise<Message<Encoded>[]>
  }

  tryGet(from?: readonly string[]): Message<Encoded> | undefined {
    return this.hub.mailbox.take({ codec: AS_IS, from, signal: undefined, max: 0 }) as Message<Encoded> | undefined
  }

  /** Puts messages back at the front of their queues, in order. It works after the end too. */
  unget(messages: readonly Pick<Message<Encoded>, 'peer' | 'data' | 'more'>[]): void {
    const { mailbox } = this.hub
    for (const { peer, data, more } of messages.toReversed()) mailbox.restore(peer, chunksOf(data), more === true)
    mailbox.serveAll()
  }

  /** `hook` runs as the communicator's own `flush` and `close` begin, while it can still post. */
  beforeFlush(hook: () => void): void {
    this.hub.beforeFlush.add(hook)
  }

  /** `hook` runs once, when the communicator has ended, with the error that later calls get. */
  afterEnd(hook: (error: NetQueueError) => void): void {
    if (this.hub.over) hook(this.hub.refusal as NetQueueError)
    else this.hub.afterEnd.add(hook)
  }
}
