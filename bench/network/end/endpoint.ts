import { WINDOW, type Job } from '../protocol.ts'

/** `sender` is any value that tells one connection from another. */
export type Handler<Message> = (message: Message, sender?: unknown) => void

/** One library's server, or one of its clients. */
export interface Endpoint<Message = Uint8Array> {
  /** The port that a server picked. */
  port?: number
  /** A server sends to all its clients. Returns a promise when the caller has to wait before it sends more. */
  send(message: Message): Promise<unknown> | undefined
  /** Nothing more follows for now: what is held back must leave. */
  flush?(): Promise<unknown> | void
  /** For the `requests` pattern: sends within this turn of the event loop. A server names a `sender` that it was given. */
  post?(message: Message, to?: unknown): void
  /** Hands over the next `count` messages. */
  receive(count: number, handle: Handler<Message>): Promise<void>
  /** For a library that is awaited, not called back: `count` times, sends `next()` and hands over the reply. */
  ping?(count: number, next: () => Message, handle: Handler<Message>): Promise<void>
  /** Its counterpart: `count` times, hands over a message and sends it back. */
  echo?(count: number, handle: Handler<Message>): Promise<void>
}

/** Resolves once the endpoint is listening or connected. */
export type Driver<Message = Uint8Array> = (job: Job) => Promise<Endpoint<Message>>

/** `receive`, for a library that calls back. Receivers are armed before anyone sends, so nothing is queued here. */
export class Inbox {
  #left = 0
  #handle: Handler<Uint8Array> = () => {}
  #done = (): void => {}

  readonly receive = (count: number, handle: Handler<Uint8Array>): Promise<void> => {
    this.#left = count
    this.#handle = handle
    return new Promise((resolve) => (this.#done = resolve))
  }

  deliver(message: Uint8Array, sender?: unknown): void {
    if (this.#left === 0) throw new Error('a message arrived that nobody sent')
    this.#handle(message, sender)
    if (--this.#left === 0) this.#done()
  }
}

/** Pipelines a library whose sends are confirmed later: it keeps between one and two windows under way. */
export class Window {
  #bytes = 0
  #messages = 0
  #earlier: Promise<unknown> | undefined

  /** Counts a message, and tells whether it ends a window. */
  fills(bytes: number): boolean {
    return (this.#bytes += bytes) >= WINDOW.bytes || ++this.#messages >= WINDOW.messages
  }

  /** Takes the confirmation of the window that just ended, and returns the one to wait for. */
  turn(confirmed: Promise<unknown>): Promise<unknown> | undefined {
    const earlier = this.#earlier
    this.#earlier = confirmed
    this.#bytes = this.#messages = 0
    return earlier
  }
}

/** Objects as JSON, for a library that carries only bytes. */
export function withJson(driver: Driver): Driver<unknown> {
  return async (job) => {
    const endpoint = await driver(job)
    if (job.payload === 'bytes') return endpoint as Endpoint<unknown>
    const text = (bytes: Uint8Array): string =>
      (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)).toString()
    return {
      port: endpoint.port,
      flush: endpoint.flush,
      send: (value) => endpoint.send(Buffer.from(JSON.stringify(value))),
      receive: (count, handle) => endpoint.receive(count, (bytes, sender) => handle(JSON.parse(text(bytes)), sender)),
    }
  }
}
