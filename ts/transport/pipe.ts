import type { NetQueueError } from '../base/errors.ts'

/** The receiving side of a {@link Pipe}. */
export interface PipeReader {
  /** The next bytes. They are copied before this returns, so the pipe may reuse their memory. */
  data(bytes: Uint8Array): void
  /** Where the next bytes belong, for a pipe that can read in place. It then reports them through `filled`. */
  window(): Uint8Array | undefined
  filled(count: number): void
  /** No more bytes will come. Without an error, the other side closed in an orderly way. */
  ended(error?: NetQueueError): void
}

/**
 * An ordered stream of bytes that either delivers them without a gap or ends. `FramedLink` turns one into a link, so
 * this is all that a TypeScript backend has to supply.
 */
export interface Pipe {
  /** The other end, for error messages. */
  readonly remote: string
  /** Called once, first. The reader is never called from inside a method of the pipe. */
  start(reader: PipeReader): void
  /**
   * Writes chunks of any size, in order; calls may overlap. `done` is called later, in the order of the calls, once
   * their memory is no longer read. It is the only backpressure: the link keeps a few MiB outstanding at most.
   * True says that these and all earlier chunks have left already, and then `done` is never called.
   */
  write(chunks: Uint8Array[], done: () => void): boolean | void
  /** Stops or resumes `data`, as far as the backend allows. */
  pause(paused: boolean): void
  /** A hint to deliver nothing more in this turn of the event loop. */
  breathe?(): void
  /** Delivers what was written, then closes. The link calls `destroy` if `ended` does not follow in time. */
  end(): void
  /** Closes now; idempotent. On return, nothing reads the memory given to `write`. */
  destroy(): void
}
