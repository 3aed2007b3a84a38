/**
 * What went wrong.
 *
 * | Code | Meaning |
 * |---|---|
 * | `CLOSED` | The communicator, or the side of it that the call needs, has ended. |
 * | `PEER_GONE` | The peer has no session. |
 * | `SESSION_LOST` | The session expired or the other process restarted. The message may or may not have arrived. |
 * | `CONNECT` | No link could be made, or a link broke. |
 * | `LISTEN` | The server could not take its address. |
 * | `TLS` | A key or certificate is unusable, or the TLS handshake failed. |
 * | `UNAUTHORIZED` | The server or the broker refused the credentials. |
 * | `DUPLICATE_ID` | Another live client holds this ID. |
 * | `PROTOCOL` | The other side does not speak this wire, or broke its rules; or shared memory was overwritten. |
 * | `QUEUE_FULL` | A queue, or a set of reader slots, reached its limit. |
 * | `TOO_LARGE` | The message is longer than the receiver accepts. |
 * | `ENCODE` | The serializer cannot write the value. |
 * | `DECODE` | The serializer cannot read the message. |
 * | `NO_NATIVE` | The native engine was asked for and the addon did not load, or it failed. |
 * | `EVICTED` | The server threw the peer out, or the peer took nothing for `session.stallTimeout`. |
 * | `UNSUPPORTED` | The peer is an older release, or speaks the Python wire, and lacks the feature. |
 * | `TIMEOUT` | A call had no result within its `timeout`. |
 * | `NO_HANDLER` | No peer serves a call or a stream of that name. |
 * | `REMOTE` | The handler threw, or its result cannot be serialized. See `cause`. |
 */
export type ErrorCode =
  | 'CLOSED'
  | 'PEER_GONE'
  | 'SESSION_LOST'
  | 'CONNECT'
  | 'LISTEN'
  | 'TLS'
  | 'UNAUTHORIZED'
  | 'DUPLICATE_ID'
  | 'PROTOCOL'
  | 'QUEUE_FULL'
  | 'TOO_LARGE'
  | 'ENCODE'
  | 'DECODE'
  | 'NO_NATIVE'
  | 'EVICTED'
  | 'UNSUPPORTED'
  | 'TIMEOUT'
  | 'NO_HANDLER'
  | 'REMOTE'

/** Every failure of this package, apart from bad arguments (`TypeError`, `RangeError`) and aborts. */
export class NetQueueError extends Error {
  /** The kind of failure. Match on this, not on the message. */
  readonly code: ErrorCode
  /** The peer concerned, where there is one. */
  declare readonly peer?: string
  /** On the error of a call: its handler has not run and never will, may have run, or has run and failed. */
  declare readonly outcome?: 'not-run' | 'unknown' | 'failed'

  /** Makes an error with its code, its text and, where they apply, its cause and its peer. */
  constructor(code: ErrorCode, message: string, details: { cause?: unknown; peer?: string } = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause })
    this.code = code
    if (details.peer !== undefined) this.peer = details.peer
  }
}
NetQueueError.prototype.name = 'NetQueueError'

/** The {@link NetQueueError} for a peer, a link or a communicator that has ended. */
export class ConnectionError extends NetQueueError {}
ConnectionError.prototype.name = 'ConnectionError'

/** @internal The text of anything that was thrown. */
export function reasonOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown)
}

/**
 * @internal Prepares an error for being kept. Until its stack has been read, it keeps alive every object whose method
 * was running when it was made, such as a dead link with its socket and buffers.
 */
export function releaseFrames(error: NetQueueError): void {
  void error.stack
  if (error.cause instanceof Error) void error.cause.stack
}
