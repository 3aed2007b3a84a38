/** How much a subscription holds, and how to end it. */
export interface SubscribeOptions {
  /** Closes the subscription. Its loop then throws the signal's reason. */
  signal?: AbortSignal
  /** Unread bytes that it holds, counting 64 extra for each message. Default: the communicator's `connection.queueBytes`. */
  queueBytes?: number
  /** What it loses past that. A publisher is never held back. Default: `'drop-oldest'`. */
  overflow?: 'drop-oldest' | 'drop-newest'
}

/** One message of a topic. */
export interface Publication<Data = unknown> {
  /** The publisher's ID. */
  readonly peer: string
  /** The topic that it was published to. */
  readonly topic: string
  /** What the serializer made of it. */
  readonly data: Data
}

/**
 * The messages whose topics match a pattern, in each publisher's order. Leaving its loop closes it. The loop ends quietly
 * with the communicator, and throws a fatal error. A message that cannot be decoded is skipped, with a `warning` event.
 */
export interface Subscription<Data = unknown> extends AsyncIterableIterator<Publication<Data>>, AsyncDisposable {
  /**
   * Resolves when a client's server, or each of a server's connected clients, knows of it. Awaiting it is optional. It
   * rejects with `UNSUPPORTED` if a client's server has no topics, or with what ends the subscription before that.
   */
  readonly ready: Promise<void>
  /** Ends it and drops what is unread. Resolves when the connected peers know. Idempotent; `await using` calls it. */
  close(): Promise<void>
}
