import { status, type StatusObject } from '@grpc/grpc-js'
import type { TransportSettings } from '../options.ts'
import { FramedLink } from '../framed-link.ts'
import type { Link, TransportEvents } from '../transport.ts'
import { clientTls } from '../tls/node-options.ts'
import { GrpcConnection } from './connection.ts'
import { asIs, GREETING, METHOD, pieceSize } from './method.ts'
import { GrpcPipe } from './pipe.ts'

/** Opens a client's links, each on a channel of its own, so that the session's backoff is the only one. */
export class GrpcDialer {
  readonly #settings: TransportSettings
  /** How to cut each call that is under way, and its end. */
  readonly #calls = new Map<() => void, Promise<void>>()
  readonly #tls: ReturnType<typeof clientTls>

  constructor(settings: TransportSettings, events: TransportEvents) {
    this.#settings = settings
    this.#tls = clientTls(settings, events)
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const settings = this.#settings
    const tls = await this.#tls?.latest()
    signal.throwIfAborted()
    const connection = new GrpcConnection(settings, tls)
    const call = connection.client.makeBidiStreamRequest(METHOD, asIs, asIs)
    const cut = (): void => {
      call.cancel()
      connection.close()
    }
    const ended = new Promise<StatusObject>((resolve) => call.on('error', () => {}).once('status', resolve))
    const forget = (): void => {
      connection.close()
      this.#calls.delete(cut)
    }
    this.#calls.set(cut, ended.then(forget))

    let abort!: () => void
    try {
      const pipe = await new Promise<GrpcPipe>((resolve, reject) => {
        signal.addEventListener('abort', (abort = () => reject(signal.reason)))
        let pipe: GrpcPipe | undefined
        call.once('data', (first: Buffer) => {
          if (!GREETING.equals(first)) return reject(connection.stranger('its first message is not the greeting'))
          const { remote, socket } = connection
          resolve((pipe = new GrpcPipe(call, { remote, socket, abort: cut, alone: () => true }, pieceSize(settings))))
        })
        // After an orderly end, the status may overtake messages that are still to be read.
        call.once('end', () => void ended.then((end) => finish(end)))
        void ended.then((end) => end.code === status.OK || finish(end))
        function finish(end: StatusObject): void {
          if (pipe) pipe.finish(end.code === status.OK ? undefined : connection.explain(end, true))
          else reject(connection.explain(end, false))
        }
      })
      connection.unref()
      return new FramedLink(pipe, settings.connection)
    } catch (error) {
      cut()
      throw error
    } finally {
      signal.removeEventListener('abort', abort)
    }
  }

  async close(force: boolean): Promise<void> {
    if (force) for (const cut of this.#calls.keys()) cut()
    await Promise.all(this.#calls.values())
  }
}
