// The Python package's wire on gRPC. The byte stream moves in rounds: in each call the server sends what it has
// queued, the client sends what it has and half-closes, and the server ends the call. A client polls with empty rounds.
import { connectivityState, status, type ClientDuplexStream, type StatusObject } from '@grpc/grpc-js'
import { immediate, timeout } from '../base/clock.ts'
import type { TransportSettings } from '../transport/options.ts'
import { FramedLink } from '../transport/framed-link.ts'
import { linkBroke } from '../transport/link.ts'
import { PythonPipe } from './pipe.ts'
import type { Link, Transport, TransportEvents } from '../transport/transport.ts'
import { clientTls } from '../transport/tls/node-options.ts'
import { GrpcConnection } from '../transport/grpc/connection.ts'
import { createGrpcTransport } from '../transport/grpc/index.ts'
import { asIs, pieceSize } from '../transport/grpc/method.ts'
import type { Call, Caller } from '../transport/grpc/server.ts'

const PYTHON_METHOD = '/grpc/comm'
/** The longest piece that the Python package sends. */
const LONGEST_PIECE = 16 << 20

/** Milliseconds between empty rounds. */
const FIRST_POLL = 1
const LAST_POLL = 500

/** The gRPC transport, with the Python wire added. */
export function createTransport(given: TransportSettings, events: TransportEvents): Transport {
  const python = given.wire === 'python'
  const options = { 'grpc.max_receive_message_length': LONGEST_PIECE, ...given.grpc.options }
  const settings = python ? { ...given, grpc: { options } } : given
  return createGrpcTransport(settings, events, {
    dialer: python ? new PythonGrpcDialer(settings, events) : undefined,
    serve: (listener, accept) => listener.serve(PYTHON_METHOD, pythonRounds(settings, accept)),
  })
}

/** Calls back once the session has had its turn to answer what was just delivered, or written. */
function afterAnswers(callback: () => void): void {
  immediate(() => immediate(callback))
}

/** A client's side. The server knows it by its connection, so the pipe ends when that does. */
class PollingPipe extends PythonPipe {
  readonly closed: Promise<void>
  readonly #connection: GrpcConnection
  readonly #size: number
  #resolveClosed!: () => void
  #call: ClientDuplexStream<Buffer, Buffer> | undefined
  /** Bytes that this round has yet to send. A Python server reads none of them until the round is over. */
  #quota = 0
  #answered = false
  /** Between rounds: whether the session has had its turn. A round after the last would open a new session. */
  #settled = true
  #delay = 0
  #timer: NodeJS.Timeout | undefined

  constructor(connection: GrpcConnection, settings: TransportSettings) {
    super(connection.remote, settings)
    this.closed = new Promise((resolve) => (this.#resolveClosed = resolve))
    this.#connection = connection
    this.#size = pieceSize(settings)
  }

  protected advance(): void {
    const call = this.#call
    if (!call) return this.#rest()
    // What waits to be sent needs the next round, so this one is read to its end even for a reader that is paused.
    if (this.flowing || (this.backlog.length > 0 && this.roomy)) call.resume()
    else call.pause()
    if (this.writing || call.writableEnded) return
    if (this.#quota === 0) return void call.end()
    this.#quota -= this.writePiece(Math.min(this.#quota, this.#size), (piece, written) => call.write(piece, written))
  }

  protected release(): void {
    this.#timer?.close()
    this.#call?.cancel()
    this.#connection.close()
    this.#resolveClosed()
  }

  #rest(): void {
    if (!this.#settled) return
    if (this.backlog.length > 0) this.#round()
    else if (this.state === 'ending') this.finish()
    else if (!this.#answered || !this.flowing) return
    else if (this.#delay === 0) this.#round()
    else this.#timer ??= timeout(this.#poll, this.#delay).unref()
  }

  readonly #poll = (): void => {
    this.#timer = undefined
    if (this.flowing) this.#round()
  }

  #round(): void {
    const connection = this.#connection
    this.#timer?.close()
    this.#timer = undefined
    if (this.#answered && connection.client.getChannel().getConnectivityState(false) !== connectivityState.READY) {
      return this.finish(linkBroke(this.remote))
    }
    const call = (this.#call = connection.client.makeBidiStreamRequest(PYTHON_METHOD, asIs, asIs))
    this.#quota = this.backlog.length
    this.#delay = this.#quota > 0 ? 0 : Math.min(Math.max(this.#delay * 2, FIRST_POLL), LAST_POLL)
    call.on('error', () => {}).once('metadata', () => connection.unref())
    call.on('data', (piece: Buffer) => {
      this.#delay = 0
      this.receive(piece)
    })
    // The status may overtake messages that are still to be read.
    const read = new Promise((resolve) => call.once('end', resolve))
    call.once('status', (end: StatusObject) => {
      if (end.code !== status.OK) this.finish(connection.explain(end, this.#answered))
      else if (this.#quota > 0) this.finish(linkBroke(this.remote, 'the server ended a call without reading it'))
      else void read.then(() => this.#roundEnded())
    })
    this.advance()
  }

  #roundEnded(): void {
    this.#call = undefined
    this.#answered = true
    this.#settled = false
    afterAnswers(() => {
      this.#settled = true
      this.wake()
    })
  }
}

/** Opens a client's one link. Its first round carries the client's ID, and shows whether a server is there. */
class PythonGrpcDialer {
  readonly #settings: TransportSettings
  #pipe: PollingPipe | undefined
  readonly #tls: ReturnType<typeof clientTls>

  constructor(settings: TransportSettings, events: TransportEvents) {
    this.#settings = settings
    this.#tls = clientTls(settings, events)
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const settings = this.#settings
    const tls = await this.#tls?.latest()
    signal.throwIfAborted()
    this.#pipe = new PollingPipe(new GrpcConnection(settings, tls), settings)
    return new FramedLink(this.#pipe, settings.connection)
  }

  async close(force: boolean): Promise<void> {
    if (force) this.#pipe?.destroy()
    await this.#pipe?.closed
  }
}

/** A server's side: one client's rounds, joined. It sends for as long as a round is open, not only at its start. */
class PolledPipe extends PythonPipe {
  readonly #caller: Caller
  readonly #size: number
  readonly #over: () => void
  #call: Call | undefined
  /** Bytes that this round may still send. It is bounded once the client has half-closed, to give it its next turn. */
  #quota = Infinity
  #waiting = false

  constructor(caller: Caller, settings: TransportSettings, over: () => void) {
    super(caller.remote, settings)
    this.#caller = caller
    this.#size = pieceSize(settings)
    this.#over = over
    // The connection is the session, so it counts as in use between rounds.
    caller.calls++
    caller.polling = true
    caller.socket.once('close', this.#hungUp)
  }

  round(call: Call): void {
    if (this.#call) {
      const details = 'the Python wire takes one call at a time on a connection'
      return void call.emit('error', { code: status.FAILED_PRECONDITION, details })
    }
    this.#call = call
    this.#quota = Infinity
    call.on('data', this.receive).once('end', () => this.wake())
    call.once('close', () => this.#call === call && this.finish(linkBroke(this.remote, 'a call was cut')))
    this.wake()
  }

  protected advance(): void {
    const call = this.#call
    if (!call) return this.state === 'ending' && this.backlog.length === 0 ? this.finish() : undefined
    if (this.flowing) call.resume()
    else call.pause()
    if (this.writing) return
    const most = Math.min(this.backlog.length, this.#size, this.state === 'ending' ? Infinity : this.#quota)
    if (most > 0) this.#quota -= this.writePiece(most, (piece, written) => call.write(piece, written))
    if (this.#waiting || !call.readableEnded || !this.caughtUp || (most > 0 && this.#quota < Infinity)) return
    this.#waiting = true
    afterAnswers(() => this.#conclude(call))
  }

  protected release(orderly: boolean): void {
    this.#caller.calls--
    this.#caller.polling = false
    this.#caller.socket.off('close', this.#hungUp)
    if (!orderly) this.#caller.socket.destroy()
    this.#over()
  }

  /** The answer to a goodbye must leave in this round, because a server that is closing takes no other. */
  #conclude(call: Call): void {
    this.#waiting = false
    if (this.#quota === Infinity) this.#quota = this.backlog.length
    const more = this.backlog.length > 0 && (this.#quota > 0 || this.state === 'ending')
    if (!more && !this.writing) {
      this.#call = undefined
      call.end()
    }
    this.wake()
  }

  readonly #hungUp = (): void => this.finish(linkBroke(this.remote))
}

/** The handler of {@link PYTHON_METHOD}. Whether the server admits this wire is for the handshake to say. */
function pythonRounds(settings: TransportSettings, accept: (link: Link) => void): (call: Call, caller: Caller) => void {
  const pipes = new Map<Caller, PolledPipe>()
  return (call, caller) => {
    const known = pipes.get(caller)
    if (known) return known.round(call)
    const pipe = new PolledPipe(caller, settings, () => pipes.delete(caller))
    pipes.set(caller, pipe)
    pipe.round(call)
    accept(Object.assign(new FramedLink(pipe, settings.connection), { certificate: caller.certificate }))
  }
}
