import { randomBytes } from 'node:crypto'
import type { Timer } from '../base/clock.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { HELLO, RAW, REFUSAL, WELCOME } from '../wire/frame.ts'
import { hostAndPort } from '../transport/link.ts'
import type { Link, Transport } from '../transport/transport.ts'
import {
  decodeRefusal,
  decodeWelcome,
  encodeOpening,
  greeting,
  handshakeTimeout,
  type Welcome,
} from '../wire/handshake.ts'
import type { Host, Side } from './host.ts'
import { idBytes, pythonId, PythonSession } from '../python/session.ts'
import { IN_DOUBT, ResumableSession } from './resumable.ts'
import type { Session } from './session.ts'

const FIRST_BACKOFF = 10
const MAX_BACKOFF = 1000
/** An attempt's time limit doubles each time it is met, up to this, in case the server is slow and not absent. */
const MAX_PATIENCE = 40_000
/** A link that lasts this long without moving a message has still ended the run of failures. */
const STABLE = 1000
const MISMATCH = 'if it is the right server, check the wire and security options'

/** One try at getting a link through the handshake. */
interface Attempt {
  readonly abort: AbortController
  readonly timer: Timer
  link?: Link
}

/** Keeps a client's one session supplied with a link. */
export class ClientSide implements Side {
  session: Session
  private readonly host: Host
  private readonly transport: Transport
  private readonly secret = randomBytes(16).toString('base64url')
  private hellos = 0
  private attempt: Attempt | undefined
  private backoff: Timer | undefined
  /** Runs until a session has its first link. */
  private deadline: Timer | undefined
  private failures = 0
  private lastFailure: NetQueueError | undefined
  private patience: number
  private linked = { at: 0, progress: 0 }
  /** The application has called `disconnect`. */
  private paused = false
  private stopped = false

  constructor(host: Host, transport: Transport) {
    this.host = host
    this.transport = transport
    this.patience = handshakeTimeout(host.settings)
    this.session = host.settings.wire === 'python' ? new PythonSession(host) : new ResumableSession(host)
    this.dial()
  }

  disconnect(): void {
    const { session } = this
    this.paused = true
    this.cancel()
    const error = session.failure('CONNECT', 'disconnect() was called')
    if (session instanceof ResumableSession) session.suspend(error)
    else if (session.link) session.ended(error)
  }

  reconnect(): void {
    if (!this.paused || this.stopped) return
    this.paused = false
    this.failures = 0
    this.dial()
  }

  close(): void {
    this.reconnect()
  }

  stop(): void {
    this.stopped = true
    this.cancel()
  }

  /** The session has lost its link. */
  disconnected(error: NetQueueError): void {
    if (this.paused || this.stopped) return
    if (this.session.progress !== this.linked.progress || this.host.clock.now() - this.linked.at >= STABLE) {
      this.failures = 0
    }
    this.retry(error)
  }

  /** A session has ended. Unless another takes its place, so has the communicator. */
  left(session: Session, error: NetQueueError | undefined): void {
    if (session !== this.session || this.stopped) return
    if (this.paused && session instanceof ResumableSession && error?.code === 'SESSION_LOST' && !session.ending) {
      this.session = new ResumableSession(this.host)
    } else this.host.ended(error)
  }

  private get remote(): string {
    return hostAndPort(this.host.settings.host, this.host.settings.port)
  }

  private dial(): void {
    const { clock, settings } = this.host
    if (this.session.peer === '') this.deadline ??= clock.after(settings.session.connectTimeout, () => this.giveUp())
    const attempt: Attempt = {
      abort: new AbortController(),
      timer: clock.after(this.patience, () => {
        const error = this.unanswered()
        this.patience = Math.min(this.patience * 2, MAX_PATIENCE)
        this.retry(error)
      }),
    }
    this.attempt = attempt
    this.transport.connect(attempt.abort.signal).then(
      (link) => (this.attempt === attempt ? this.greet((attempt.link = link)) : link.destroy()),
      (error: NetQueueError) => this.attempt === attempt && this.failed(error),
    )
  }

  private greet(link: Link): void {
    const { session } = this
    const { settings } = this.host
    link.handler = {
      frame: (kind, payload) => this.answered(link, kind, payload),
      chunk() {},
      drain() {},
      ended: (error) =>
        this.failed(
          error.code === 'CONNECT'
            ? new ConnectionError('CONNECT', `${error.message} during the handshake; ${MISMATCH}`, {
                cause: error.cause,
              })
            : error,
        ),
    }
    if (session instanceof ResumableSession) {
      const hello = {
        ...greeting(settings, session.position),
        secret: this.secret,
        attempt: ++this.hellos,
        session: session.token,
        resumeOnly: session.token !== undefined && session.ending,
        credentials: settings.credentials,
      }
      link.send(HELLO, encodeOpening(hello))
    } else link.send(RAW, [idBytes(settings.id)])
    link.flush()
  }

  private answered(link: Link, kind: number, payload: Uint8Array): void {
    const { session } = this
    let answer: Welcome | string
    try {
      if (kind === REFUSAL) {
        const { error, retry } = decodeRefusal(payload, link.remote)
        if (retry) return this.retry(error)
        // The server forgets a session once both have said goodbye, though its own goodbye may have been lost.
        return session.end(error.code === 'SESSION_LOST' && session.outbox.count === 0 ? undefined : error)
      }
      if (session instanceof PythonSession) answer = pythonId(kind, payload, link.remote)
      else if (kind === WELCOME) answer = decodeWelcome(payload, link.remote)
      else
        throw new NetQueueError(
          'PROTOCOL',
          `${link.remote} did not answer on the net-queue wire; check the wire option`,
        )
    } catch (error) {
      return session.end(error as NetQueueError)
    }
    this.attempt?.timer.cancel()
    this.attempt = undefined
    this.cancel()
    this.patience = handshakeTimeout(this.host.settings)
    if (typeof answer === 'string') (session as PythonSession).attach(link, answer)
    else this.welcomed(link, session as ResumableSession, answer)
    this.linked = { at: this.host.clock.now(), progress: this.session.progress }
    this.host.ready({ host: this.host.settings.host, port: this.host.settings.port })
  }

  private welcomed(link: Link, session: ResumableSession, welcome: Welcome): void {
    const resumed = welcome.session === session.token
    if (!resumed && session.token !== undefined) {
      const lost = session
      this.session = session = new ResumableSession(this.host)
      if (lost.closing) session.close()
      const text = `${link.remote} no longer has this session: it restarted, or the session expired`
      lost.end(lost.failure('SESSION_LOST', `${text}; ${IN_DOUBT}`))
    }
    session.token = welcome.session
    session.attach(link, welcome, resumed)
  }

  private failed(error: NetQueueError): void {
    if (error.code === 'CONNECT') this.retry(error)
    else this.session.end(error)
  }

  private retry(error: NetQueueError): void {
    const { clock } = this.host
    this.dropAttempt()
    this.lastFailure = error
    const ceiling = this.failures === 0 ? 0 : Math.min(FIRST_BACKOFF * 2 ** (this.failures - 1), MAX_BACKOFF)
    this.failures++
    this.backoff = clock.after(ceiling * (0.5 + clock.random() / 2), () => this.dial())
  }

  private unanswered(): NetQueueError {
    const link = this.attempt?.link
    const text = link ? `${link.remote} did not answer the handshake; ${MISMATCH}` : `${this.remote} did not answer`
    return new ConnectionError('CONNECT', text)
  }

  private giveUp(): void {
    const last = this.lastFailure ?? this.unanswered()
    const text = `no connection within session.connectTimeout (${this.host.settings.session.connectTimeout} ms)`
    this.session.end(new ConnectionError('CONNECT', `${text}: ${last.message}`, { cause: last.cause ?? last }))
  }

  private dropAttempt(): void {
    const { attempt } = this
    this.attempt = undefined
    this.backoff?.cancel()
    attempt?.timer.cancel()
    if (attempt?.link) attempt.link.destroy()
    else attempt?.abort.abort()
  }

  private cancel(): void {
    this.dropAttempt()
    this.deadline?.cancel()
    this.deadline = undefined
  }
}
