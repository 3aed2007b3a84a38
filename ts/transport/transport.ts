import type { X509Certificate } from 'node:crypto'
import type { NetQueueError } from '../base/errors.ts'
import type { FrameLimits, FrameSink } from '../wire/decoder.ts'
import type { Address } from './options.ts'

/** What a link reports. It never calls these from inside one of its own methods, nor after `end` or `destroy`. */
export interface LinkHandler extends FrameSink {
  /** `written` has grown, other than during `flush`. */
  drain(): void
  /** The link is over. The code `CONNECT` means that another link may do better; any other means that it will not. */
  ended(error: NetQueueError): void
}

/** What a link accepts once its first frame has been approved. */
export interface Admission extends FrameLimits {
  /** A link that can send heartbeats while JavaScript is busy does so at this period; 0 for none. */
  readonly heartbeat: number
  /** Until a frame arrives, `written` may lag by less than this many bytes. Default: 1. */
  readonly drainEvery?: number
}

/** An ordered, reliable carrier of frames that may break at any byte. */
export interface Link {
  /** Set before the event loop turns again, and replaced when the handshake ends. */
  handler: LinkHandler
  /** The other end, for error messages. */
  readonly remote: string
  /** What carries its frames, where the backend has several ways. It is settled when the first frame has come. */
  readonly transport?: 'tcp' | 'ipc' | 'shm'
  /** The only ID that this link may use, where the backend has established one. */
  readonly claimedId?: string
  /** The certificate that the peer presented in a TLS handshake with this side. */
  readonly certificate?: X509Certificate
  /** Why the backend would not have this peer. The link is kept only to tell it so. */
  readonly rejection?: NetQueueError
  /** Bytes given to `send` so far, headers included. */
  readonly queued: number
  /** How many of the `queued` bytes have left. The link may read a part's memory until this passes it. */
  readonly written: number
  /** What `written` would be if it never lagged, where the link can tell. It is slower to read. */
  readonly sent?: number
  /** It is given no more messages while this much is unwritten, so that control frames get through. */
  readonly backlog: number
  /** Grows whenever bytes arrive, even in the middle of a frame. */
  readonly received: number
  /** Bytes have arrived that `received` leaves out, because this side is behind with its reading. */
  readonly unread?: boolean
  /** Bytes of chunks that were copied in user space on their way in, and of parts merged on their way out. */
  readonly copied: number
  /** Queues one frame, whose payload is the parts joined. Parts of `inPlace` bytes or more are never merged. */
  send(kind: number, parts: readonly Uint8Array[], inPlace?: number): void
  /** Starts writing what is queued. */
  flush(): void
  /** A link delivers one short frame and then waits for this call, so a stranger can make it hold nothing more. */
  admit(admission: Admission): void
  /** Readies fresh memory that chunks are about to be copied into, where that is quicker than its page faults. */
  commit?(target: Uint8Array): void
  /** Stops or resumes reading. A few frames may still arrive. */
  pause(paused: boolean): void
  /** Writes what is queued, within a time limit, and closes. */
  end(): void
  /** Closes now. On return, nothing reads the memory given to `send`. */
  destroy(): void
}

/** What a transport tells its communicator outside any one link. */
export interface TransportEvents {
  /** Something was refused or went wrong, and the transport goes on. */
  warning(error: NetQueueError): void
  /** The transport can no longer work. */
  fatal(error: NetQueueError): void
}

/** Makes links. It knows nothing of peers, acknowledgements or retries, and never keeps the process alive. */
export interface Transport {
  /** Server: hands over every new link. Resolves once clients can reach it. */
  listen(accept: (link: Link) => void): Promise<Address>
  /** Server: frees the address at once, for a successor. The links that exist go on. */
  stopListening?(): void
  /** Client: one attempt. Rejects with a `NetQueueError` whose code reads as in {@link LinkHandler.ended}. */
  connect(signal: AbortSignal): Promise<Link>
  /** Frees everything, after links that were ended have written their last bytes, or at once if `force`. Never rejects. */
  close(force: boolean): Promise<void>
  /**
   * Called as a turn ends. `spin` is how long the thread may poll for a reply, in milliseconds; 0 if none is awaited.
   * `referenced` is whether the communicator keeps the process alive.
   */
  rest?(spin: number, referenced: boolean): void
}
