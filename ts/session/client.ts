import { randomBytes } from 'node:crypto'
import type { Timer } from '../base/clock.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { hostAndPort } from '../transport/link.ts'
import type { Link, Transport } from '../transport/transport.ts'
import { HELLO, REFUSAL, WELCOME } from '../wire/frame.ts'
import { decodeRefusal, decodeWelcome, encodeOpening, type Welcome } from '../wire/handshake.ts'
import { type Caller, Dialer } from './dialer.ts'
import { IN_DOUBT, ResumableSession } from './resumable.ts'
import type { Session } from './session.ts'
import { type DialectSession, greeting, handshakeTimeout, type Host, type Side } from './side.ts'
import type { State } from './state.ts'

/** A link that lasts this long without moving a message has still ended the run of failures. */
const STABLE = 1000

/** Keeps a client's session supplied with a link. */
export class ClientSide implements Side, Caller {
  session: Session
  /** `paused` is after the application's `disconnect`. */
  private state: 'active' | 'paused' | 'stopped' = 'active'
  private readonly host: Host
  private readonly transport: Transport
  private readonly dialer: Dialer
  private readonly secret = randomBytes(16).toString('base64url')
  private hellos = 0
  /** Runs until a session has its first link. */
  private deadline: Timer | undefined
  /** When the last link began, and the session's progress then. */
  private linked = { at: 0, progress: 0 }

  constructor(host: Host, transport: Transport) {
    this.host = host
    this.transport = transport
    this.dialer = new Dialer(host.clock, this, handshakeTimeout(host.settings))
    this.session = host.dialect?.session(host) ?? new ResumableSession(host)
    this.start()
  }

  get remote(): string {
    return hostAndPort(this.host.settings.host, this.host.settings.port)
  }

  disconnect(): void {
    if (this.state === 'active') this.state = 'paused'
    this.cancel()
    this.session.suspend(this.session.failure('CONNECT', 'disconnect() was called'))
  }

  reconnect(): void {
    if (this.state !== 'paused') return
    this.state = 'active'
    this.start()
  }

  close(): void {
    this.reconnect()
  }

  stop(): void {
    this.state = 'stopped'
    this.cancel()
  }

  disconnected(session: Session, error: NetQueueError): void {
    if (this.state !== 'active') return
    const { at, progress } = this.linked
    if (session.progress !== progress || this.host.clock.now() - at >= STABLE) this.dialer.failures = 0
    this.dialer.retry(error)
  }

  left(session: Session, error: NetQueueError | undefined, last: State): void {
    if (session !== this.session || this.state === 'stopped') return
    const renewable = session instanceof ResumableSession && last === 'open'
    if (this.state === 'paused' && renewable && error?.code === 'SESSION_LOST')
      this.session = new ResumableSession(this.host)
    else this.host.ended(error)
  }

  connect(signal: AbortSignal): Promise<Link> {
    return this.transport.connect(signal)
  }

  greet(link: Link): void {
    const { settings, dialect } = this.host
    const session = this.session as ResumableSession
    if (dialect) dialect.greet(link, settings.id)
    else {
      const hello = {
        ...greeting(settings, session.position),
        secret: this.secret,
        attempt: ++this.hellos,
        session: session.token,
        // A session that is ending is worth a new link, and a new session would have nothing to do.
        resumeOnly: session.token !== undefined && session.state !== 'open',
        credentials: settings.credentials,
      }
      link.send(HELLO, encodeOpening(hello))
    }
    link.flush()
  }

  answered(link: Link, kind: number, payload: Uint8Array): void {
    const { session, host } = this
    let answer: Welcome | string
    try {
      if (kind === REFUSAL) return this.refused(decodeRefusal(payload, link.remote))
      answer = host.dialect?.identify(kind, payload, link.remote) ?? readWelcome(kind, payload, link.remote)
    } catch (error) {
      return session.end(error as NetQueueError)
    }
    this.dialer.succeeded()
    this.cancel()
    if (typeof answer === 'string') (session as DialectSession).attach(link, answer)
    else this.welcomed(link, session as ResumableSession, answer)
    this.linked = { at: host.clock.now(), progress: this.session.progress }
    host.ready({ host: host.settings.host, port: host.settings.port })
  }

  failed(error: NetQueueError): void {
    if (error.code === 'CONNECT') this.dialer.retry(error)
    else this.session.end(error)
  }

  private start(): void {
    const { clock, settings } = this.host
    const { connectTimeout } = settings.session
    if (this.session.peer === '') {
      this.deadline = clock.after(connectTimeout, () => {
        const last = this.dialer.obstacle
        const text = `no connection within session.connectTimeout (${connectTimeout} ms): ${last.message}`
        this.session.end(new ConnectionError('CONNECT', text, { cause: last.cause ?? last }))
      })
    }
    this.dialer.failures = 0
    this.dialer.dial()
  }

  private refused({ error, retry }: { error: NetQueueError; retry: boolean }): void {
    if (retry) this.dialer.retry(error)
    // The server forgets a session once both have said goodbye, though its own goodbye may have been lost.
    else this.session.end(error.code === 'SESSION_LOST' && this.session.flushed ? undefined : error)
  }

  private welcomed(link: Link, session: ResumableSession, welcome: Welcome): void {
    const resumed = welcome.session === session.token
    if (!resumed && session.token !== undefined) {
      const lost = session
      this.session = session = new ResumableSession(this.host)
      if (!lost.takesMessages) session.close()
      const text = `${link.remote} no longer has this session: it restarted, or the session expired`
      lost.end(lost.failure('SESSION_LOST', `${text}; ${IN_DOUBT}`))
    }
    session.token = welcome.session
    session.attach(link, welcome, resumed)
  }

  private cancel(): void {
    this.dialer.cancel()
    this.deadline?.cancel()
  }
}

function readWelcome(kind: number, payload: Uint8Array, remote: string): Welcome {
  if (kind === WELCOME) return decodeWelcome(payload, remote)
  throw new NetQueueError('PROTOCOL', `${remote} did not answer on the net-queue wire; check the wire option`)
}
