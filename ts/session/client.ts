import { randomBytes } from 'node:crypto'
import type { Timer } from '../base/clock.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { nameOf } from '../transport/link.ts'
import type { Link } from '../transport/transport.ts'
import { DRAIN, HELLO, REFUSAL, WELCOME } from '../wire/frame.ts'
import { decodeRefusal, decodeWelcome, encodeOpening, type Welcome } from '../wire/handshake.ts'
import { type Caller, Dialer } from './dialer.ts'
import { describeLink } from './info.ts'
import { IN_DOUBT, ResumableSession } from './resumable.ts'
import { Routes } from './routes.ts'
import type { Session } from './session.ts'
import { type DialectSession, greeting, handshakeTimeout, type Host, type Route, type Side } from './side.ts'
import { hasHeardGoodbye, type State } from './state.ts'

/** A link that lasts this long without moving a message has still ended the run of failures. */
const STABLE = 1000
/** Sessions with draining servers that a client keeps. One more ends the oldest. */
const MAX_DRAINING = 64

/** Keeps a client supplied with a session, and that session with a link. */
export class ClientSide implements Side, Caller {
  /** Where new messages go. Sessions with servers that are draining or closing may last beside it, but get no new link. */
  session: Session
  /** `paused` is after the application's `disconnect`. */
  private state: 'active' | 'paused' | 'stopped' = 'active'
  private readonly host: Host
  private readonly routes: Routes
  private readonly dialer: Dialer
  private readonly always: boolean
  /** It outlives a server that drains or closes, and takes along the messages that never left. */
  private readonly follows: boolean
  private readonly secret = randomBytes(16).toString('base64url')
  private credentials: string | undefined
  private hellos = 0
  private closing = false
  /** The session that has to end before the next is dialled. Its server would take a hello for giving it up. */
  private parting: Session | undefined
  /** The session whose server has said that it is draining. */
  private warned: Session | undefined
  /** Runs until a session has its first link. */
  private deadline: Timer | undefined
  /** When the last link began, and the session's progress then. */
  private linked: { at: number; progress: number } | undefined
  /** Why the last session ended, if no other is to come. */
  private finale: { error: NetQueueError | undefined } | undefined

  constructor(host: Host, routes: readonly Route[]) {
    const { settings, clock } = host
    this.host = host
    this.routes = new Routes(routes, clock, settings.session.failover)
    this.always = settings.session.reconnect === 'always'
    this.follows = this.always || this.routes.several
    this.dialer = new Dialer(clock, this, handshakeTimeout(settings))
    this.session = this.newSession()
    this.start()
  }

  get route(): Route {
    return this.routes.current
  }

  get remote(): string {
    const { address } = this.routes.current
    return nameOf(address)
  }

  disconnect(): void {
    if (this.state === 'active') this.state = 'paused'
    this.cancel()
    for (const session of this.host.sessions.values())
      session.suspend(session.failure('CONNECT', 'disconnect() was called'))
  }

  reconnect(): void {
    if (this.state !== 'paused') return
    this.state = 'active'
    this.start()
  }

  close(): void {
    this.closing = true
    this.reconnect()
  }

  stop(): void {
    this.state = 'stopped'
    this.cancel()
  }

  disconnected(session: Session, error: NetQueueError): void {
    if (session !== this.session)
      return session.end(session.failure('SESSION_LOST', `${error.message}; ${IN_DOUBT}`, error))
    if (this.state !== 'active') return
    this.judgeLink(session)
    this.search(true)
    this.dialer.retry(error)
  }

  heardDrain(session: Session): void {
    if (session !== this.session || session === this.warned) return
    this.warned = session
    this.host.draining(session)
    if (this.follows && !this.closing) session.hold()
  }

  heardGoodbye(session: Session): void {
    if (session !== this.session) session.close()
    else if (this.follows && !this.closing) session.hold()
    else this.host.exhausted(session)
  }

  vacated(session: Session): void {
    this.renew(undefined)
    this.routes.next()
    if (session === this.warned && session instanceof ResumableSession) session.signal(DRAIN)
    if (hasHeardGoodbye(session.state)) (this.parting = session).close()
    else this.start()
    if (this.host.sessions.size <= MAX_DRAINING) return
    const [oldest] = this.host.sessions.values()
    oldest.end(oldest.failure('SESSION_LOST', `over ${MAX_DRAINING} of this client's servers are still draining`))
  }

  ending(session: Session, error: NetQueueError | undefined, last: State): void {
    if (session !== this.session || this.state === 'stopped') return
    const lost = error?.code === 'SESSION_LOST'
    const departed = error === undefined || hasHeardGoodbye(last) || session === this.warned
    if (!this.outlives(session, error, departed)) {
      // A client that would have moved on has lost nothing.
      this.finale = { error: lost && this.follows && this.closing && session.flushed ? undefined : error }
      return this.cancel()
    }
    this.judgeLink(session)
    this.renew(error ?? session.failure('PEER_GONE', `${session.label} has left`))
    if (departed) this.routes.next()
    if (error && !lost) this.host.warning(error)
    this.start(error, error !== undefined && !lost)
  }

  left(session: Session): void {
    if (session === this.parting) {
      this.parting = undefined
      if (!this.finale) this.start()
    }
    if (this.finale && (this.finale.error || this.host.sessions.size === 0)) this.host.ended(this.finale.error)
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const { transport } = this.routes.current
    const credentials = this.host.credentials()
    const text = credentials instanceof Promise ? await credentials : credentials
    signal.throwIfAborted()
    this.credentials = text
    return transport.connect(signal)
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
        follows: this.follows,
        credentials: this.credentials,
      }
      link.send(HELLO, encodeOpening(hello))
    }
    link.flush()
  }

  answered(link: Link, kind: number, payload: Uint8Array): void {
    const { host } = this
    const { address } = this.routes.current
    let answer: Welcome | string
    try {
      if (kind === REFUSAL) return this.refused(decodeRefusal(payload, link.remote))
      answer = host.dialect?.identify(kind, payload, link.remote) ?? readWelcome(kind, payload, link.remote)
    } catch (error) {
      return this.failed(error as NetQueueError)
    }
    const namesake = host.sessions.get(typeof answer === 'string' ? answer : answer.id)
    if (namesake && namesake !== this.session) {
      return this.retry(new ConnectionError('CONNECT', `${link.remote} has the ID of a server that is still draining`))
    }
    this.dialer.succeeded()
    this.cancel()
    const resumed = typeof answer !== 'string' && this.welcomed(link, answer)
    const { session } = this
    session.linkInfo = describeLink(link, host.settings.backend, address)
    this.linked = { at: host.clock.now(), progress: session.progress }
    if (typeof answer === 'string') (session as DialectSession).attach(link, answer)
    else (session as ResumableSession).attach(link, answer, resumed)
    this.linked.progress = session.progress
    host.ready(address)
  }

  failed(error: NetQueueError): void {
    if (error.code === 'CONNECT') this.retry(error)
    else this.refused({ error, retry: false })
  }

  private newSession(): Session {
    return this.host.dialect?.session(this.host) ?? new ResumableSession(this.host)
  }

  /** Whether a new session follows one that ends. Its server may have `departed` in an orderly way. */
  private outlives(session: Session, error: NetQueueError | undefined, departed: boolean): boolean {
    const lost = error?.code === 'SESSION_LOST'
    if (this.closing) return this.follows && session.peer !== '' && !session.flushed && (lost || departed)
    if (this.always) return this.linked !== undefined || error?.code === 'EVICTED'
    return departed ? this.follows : lost && this.state === 'paused' && session instanceof ResumableSession
  }

  /** Puts a new session in the place of the present one, whose messages in flight fail with `error`. */
  private renew(error: NetQueueError | undefined): void {
    const earlier = this.session
    this.cancel()
    this.session = this.newSession()
    if (this.follows) this.session.inherit(earlier, error)
    if (this.closing) this.session.close()
  }

  /** Looks for a link: at once, or after the pause that follows `error`. */
  private start(error?: NetQueueError, slow = false): void {
    if (this.state !== 'active' || this.parting) return
    const { clock, settings } = this.host
    const { connectTimeout } = settings.session
    if (this.session.peer === '' && !this.always) {
      this.deadline = clock.after(connectTimeout, () => {
        const last = this.dialer.obstacle
        const text = `no connection within session.connectTimeout (${connectTimeout} ms): ${last.message}`
        this.session.end(new ConnectionError('CONNECT', text, { cause: last.cause ?? last }))
      })
    }
    if (slow) this.routes.release()
    else this.search(this.session.peer !== '')
    if (error) return this.dialer.retry(error, slow)
    this.dialer.failures = 0
    this.dialer.dial()
  }

  private search(hasSession: boolean): void {
    this.routes.search(hasSession, () => {
      this.dialer.failures = 0
      this.dialer.retry(this.dialer.obstacle)
    })
  }

  private retry(error: NetQueueError, slow = false): void {
    this.host.retrying(error)
    this.routes.failed(error)
    this.dialer.retry(error, slow)
  }

  private refused({ error, retry }: { error: NetQueueError; retry: boolean }): void {
    const { session } = this
    // The server forgets a session once both have said goodbye, though its own goodbye may have been lost.
    if (error.code === 'SESSION_LOST') return session.end(session.flushed ? undefined : error)
    if (retry || (error.code === 'CONNECT' && this.routes.several)) {
      this.routes.release()
      return this.retry(error)
    }
    if (!this.always || !this.linked || error.code === 'EVICTED') return session.end(error)
    this.host.warning(error)
    this.retry(error, true)
  }

  /** Returns whether the session goes on. If the server no longer has it, a new one takes its place. */
  private welcomed(link: Link, welcome: Welcome): boolean {
    const lost = this.session as ResumableSession
    if (welcome.session === lost.token) return true
    if (lost.token !== undefined) {
      const text = `${link.remote} no longer has this session: it restarted, or the session expired`
      const error = lost.failure('SESSION_LOST', `${text}; ${IN_DOUBT}`)
      this.renew(error)
      lost.end(error)
    }
    ;(this.session as ResumableSession).token = welcome.session
    return false
  }

  /** A link that was of use ends the run of failures. */
  private judgeLink(session: Session): void {
    const { at = 0, progress = 0 } = this.linked ?? {}
    if (session.progress !== progress || this.host.clock.now() - at >= STABLE) this.dialer.failures = 0
  }

  private cancel(): void {
    this.dialer.cancel()
    this.routes.stop()
    this.deadline?.cancel()
  }
}

function readWelcome(kind: number, payload: Uint8Array, remote: string): Welcome {
  if (kind === WELCOME) return decodeWelcome(payload, remote)
  throw new NetQueueError('PROTOCOL', `${remote} did not answer on the net-queue wire; check the wire option`)
}
