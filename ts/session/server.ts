import { randomBytes, timingSafeEqual } from 'node:crypto'
import type { Timer } from '../base/clock.ts'
import { type ErrorCode, NetQueueError, reasonOf } from '../base/errors.ts'
import { DRAIN, HELLO, RAW, REFUSAL, WELCOME } from '../wire/frame.ts'
import { IGNORE } from '../transport/link.ts'
import type { Link } from '../transport/transport.ts'
import { decodeHello, encodeOpening, type Hello } from '../wire/handshake.ts'
import { describeLink, labelOf, type LinkInfo } from './info.ts'
import { IN_DOUBT, ResumableSession } from './resumable.ts'
import type { Session } from './session.ts'
import { type Dialect, greeting, handshakeTimeout, type Host, type Route, type Side } from './side.ts'

/** Links that may be in their handshake at once. One more pushes out the oldest, so strangers cannot lock clients out. */
const MAX_PENDING = 1024
/** How long a hello may wait for `authenticate`. */
const AUTHENTICATE_TIMEOUT = 30_000
/** Departed peers whose unread messages may be held, unless `maxPeers` is higher. */
const MAX_ORPHANS = 10_000

/** Evicted sessions that are remembered, so that their clients can be told when they come back. */
const MAX_EVICTED = 10_000
/** Earlier holders that a session remembers. */
const MAX_EARLIER = 16

/** The client that a session belongs to. */
interface Holder {
  readonly secret: string
  readonly attempt: number
  readonly follows: boolean
  /** The secrets of the clients that held it before, latest first. */
  readonly earlier: readonly string[]
}

/** Takes links through the handshake and gives each to its session. */
export class ServerSide implements Side {
  private readonly host: Host
  private readonly pending = new Map<Link, Timer | undefined>()
  private readonly holders = new WeakMap<ResumableSession, Holder>()
  /** By the client's secret. One that is `unaware` may never have got its welcome, and so may name no session. */
  private readonly evicted = new Map<string, { token?: string; reason: string; unaware: boolean }>()
  /** The sessions whose clients have been told of a drain, and have yet to move on. */
  readonly lingering = new Set<Session>()
  private state: 'open' | 'draining' | 'closing' | 'stopped' = 'open'
  private drained = false

  constructor(host: Host, [{ transport }]: readonly Route[]) {
    this.host = host
    transport.listen((link) => this.accept(link)).then(host.ready.bind(host), host.ended.bind(host))
  }

  /** Takes no new peers, and tells the present ones so. The transport must have stopped listening. */
  drain(): void {
    if (this.state === 'open') this.state = 'draining'
    this.drained = true
    for (const session of this.host.sessions.values()) {
      if (!session.link) this.disconnected(session)
      else if (session instanceof ResumableSession) this.announceDrain(session)
    }
  }

  close(): void {
    this.state = 'closing'
    this.left()
  }

  /** A server that no longer listens need not wait for a client to come back. */
  disconnected(session: Session): void {
    if (!this.drained) return
    const text = `${session.label} has no link, and the server is draining; ${IN_DOUBT}`
    this.host.clock.soon(() => !session.link && session.end(session.failure('SESSION_LOST', text)))
  }

  heardDrain(session: Session): void {
    this.lingering.delete(session)
  }

  ending(session: Session, error: NetQueueError | undefined): void {
    const { evicted } = this
    this.lingering.delete(session)
    if (error?.code !== 'EVICTED' || !(session instanceof ResumableSession)) return
    const { token, confirmed } = session
    evicted.set((this.holders.get(session) as Holder).secret, { token, reason: error.message, unaware: !confirmed })
    if (evicted.size > MAX_EVICTED) evicted.delete(evicted.keys().next().value as string)
  }

  left(): void {
    if (this.state === 'closing' && this.host.sessions.size === 0) this.host.ended()
  }

  stop(): void {
    this.state = 'stopped'
    for (const link of this.pending.keys()) this.drop(link)
  }

  private accept(link: Link): void {
    if (this.state === 'stopped') return link.destroy()
    if (this.pending.size === MAX_PENDING) {
      const [oldest] = this.pending.keys()
      this.drop(
        oldest,
        new NetQueueError('CONNECT', `${oldest.remote} was dropped: ${MAX_PENDING} handshakes are pending`),
      )
    }
    const timeout = handshakeTimeout(this.host.settings)
    this.allow(link, timeout, `${link.remote} sent no handshake in ${timeout} ms`)
    link.handler = {
      ...IGNORE,
      frame: (kind, payload) => this.opening(link, kind, payload),
      // A link that just closes, as a port check does, is not worth a warning.
      ended: (error) => this.drop(link, error.code === 'CONNECT' ? undefined : error),
    }
  }

  /** Gives a pending link `timeout` more milliseconds. */
  private allow(link: Link, timeout: number, complaint: string): void {
    const { clock } = this.host
    const expire = (): void => {
      // After a stall of this process, what has arrived meanwhile is read first.
      this.pending.set(
        link,
        clock.after(timeout / 10, () => this.drop(link, new NetQueueError('CONNECT', complaint))),
      )
    }
    this.pending.get(link)?.cancel()
    this.pending.set(link, clock.after(timeout * 0.9, expire))
  }

  private opening(link: Link, kind: number, payload: Uint8Array): void {
    if (link.rejection) return this.refuse(link, link.rejection.code, link.rejection.message)
    const dialect = kind === RAW ? this.host.dialect : undefined
    if (kind === RAW && !dialect) {
      return this.refuse(link, 'PROTOCOL', "it speaks the Python wire, and the server's wire option is not 'python'")
    }
    let hello: Hello | undefined
    let id: string
    try {
      if (dialect) id = dialect.identify(kind, payload, link.remote)
      else if (kind === HELLO) ({ id } = hello = decodeHello(payload, link.remote))
      else throw new Error('its first frame is not a hello')
    } catch (error) {
      return this.refuse(link, 'PROTOCOL', reasonOf(error))
    }
    if (link.claimedId !== undefined && link.claimedId !== id) {
      this.refuse(link, 'UNAUTHORIZED', `it gave the ID ${id} on the channel of ${link.claimedId}`)
    } else if (hello) this.decide(link, hello, this.host.authenticate === undefined)
    else this.admitDialect(link, id, dialect as Dialect)
  }

  /** Runs again after each wait, since the session may have changed meanwhile. */
  private decide(link: Link, hello: Hello, authenticated: boolean): void {
    if (!this.pending.has(link)) return
    const eviction = this.evicted.get(hello.secret)
    if (eviction && (eviction.unaware || hello.session === eviction.token)) {
      eviction.unaware = false
      return this.refuse(link, 'EVICTED', eviction.reason, { quiet: true })
    }
    const session = this.host.sessions.get(hello.id)
    // A client that has moved on may be led back here by a proxy, and must not lose the session that it still has.
    if (this.drained && hello.session !== (session as ResumableSession | undefined)?.token && !hello.resumeOnly) {
      return this.refuse(link, 'CONNECT', 'the server is draining', { retry: true, quiet: true })
    }
    const holder = session instanceof ResumableSession ? this.holders.get(session) : undefined
    if (session instanceof ResumableSession && holder && sameSecret(holder.secret, hello.secret)) {
      if (hello.attempt <= holder.attempt) return this.drop(link)
      // A client that names no session, or another, either never got the welcome or has given this session up.
      if (hello.session === session.token || !session.confirmed) return this.welcome(link, hello, session, true)
      session.end(session.failure('SESSION_LOST', `the session expired on the side of ${hello.id}; ${IN_DOUBT}`))
      return this.decide(link, hello, authenticated)
    }
    if (hello.resumeOnly)
      return this.refuse(link, 'SESSION_LOST', 'the server no longer has its session', { quiet: true })
    if (!session && this.turnAway(link)) return
    if (!authenticated) return this.authenticate(link, hello)
    if (!session) return this.welcome(link, hello, new ResumableSession(this.host), false)
    if (!(session instanceof ResumableSession)) return this.duplicate(link, hello.id)
    if (!session.link) {
      if (!holder?.earlier.some((secret) => sameSecret(secret, hello.secret)))
        return this.welcome(link, hello, session, false)
      // A restart sends the unacknowledged messages again, and this very process may have read some of them.
      session.end(session.failure('SESSION_LOST', `an earlier holder of the ID ${hello.id} has returned; ${IN_DOUBT}`))
      return this.decide(link, hello, true)
    }
    this.pending.get(link)?.cancel()
    const answer = (alive: boolean): void => (alive ? this.duplicate(link, hello.id) : this.decide(link, hello, true))
    this.pending.set(link, session.probe(answer))
  }

  private authenticate(link: Link, hello: Hello): void {
    const { id, name, credentials } = hello
    const info = { id, name, ...this.describe(link), connected: true, since: Date.now() }
    const refuse = (cause?: unknown): void =>
      this.refuse(link, 'UNAUTHORIZED', `the credentials of ${labelOf(id, name)} were not accepted`, { cause })
    this.allow(link, AUTHENTICATE_TIMEOUT, `authenticate gave no answer for ${id} in ${AUTHENTICATE_TIMEOUT} ms`)
    Promise.resolve()
      .then(() => this.host.authenticate?.(id, credentials, info))
      .then((verdict) => (verdict === true ? this.decide(link, hello, true) : refuse()), refuse)
  }

  private welcome(link: Link, hello: Hello, session: ResumableSession, proven: boolean): void {
    const resumed = proven && hello.session === session.token
    this.settle(link)
    session.suspend(session.failure('CONNECT', `${hello.id} has replaced its link`))
    const last = this.holders.get(session)
    if (!resumed) session.restart(randomBytes(16).toString('base64url'), last !== undefined && !proven)
    if (this.state === 'closing') session.close()
    const earlier = !last ? [] : proven ? last.earlier : [last.secret, ...last.earlier].slice(0, MAX_EARLIER)
    this.holders.set(session, { secret: hello.secret, attempt: hello.attempt, follows: hello.follows, earlier })
    link.send(
      WELCOME,
      encodeOpening({ ...greeting(this.host.settings, session.position), session: session.token as string }),
    )
    session.linkInfo = this.describe(link)
    session.attach(link, hello, resumed)
    if (this.drained) this.announceDrain(session)
  }

  private announceDrain(session: ResumableSession): void {
    session.signal(DRAIN)
    if (session.extended && session.link && this.holders.get(session)?.follows) this.lingering.add(session)
  }

  private describe(link: Link): LinkInfo {
    const { settings, address } = this.host
    return describeLink(link, settings.backend, address && 'path' in address ? address : undefined)
  }

  private admitDialect(link: Link, id: string, dialect: Dialect): void {
    const { host } = this
    if (host.authenticate) {
      return this.refuse(link, 'UNAUTHORIZED', 'its wire has no credentials, and the server has authenticate set')
    }
    if (host.sessions.has(id)) return this.duplicate(link, id)
    if (this.turnAway(link)) return
    this.settle(link)
    dialect.greet(link, host.settings.id)
    const session = dialect.session(host)
    session.linkInfo = this.describe(link)
    session.attach(link, id)
  }

  /** Refuses a new peer if there is no place for one. */
  private turnAway(link: Link): boolean {
    const { sessions, orphans, settings, budget, counters } = this.host
    const { maxPeers } = settings.session
    if (this.state !== 'open') this.refuse(link, 'CONNECT', 'the server is closing', { retry: true, quiet: true })
    else if (sessions.size >= maxPeers)
      this.refuse(link, 'CONNECT', `the server has its session.maxPeers of ${maxPeers}`)
    else if (orphans >= Math.max(maxPeers, MAX_ORPHANS)) {
      this.refuse(link, 'CONNECT', `the server has not read the messages of ${orphans} departed peers`, { retry: true })
    } else if (budget.isFull(sessions.size - counters.connected)) {
      this.refuse(link, 'CONNECT', 'the server holds its connection.totalBytes', { retry: true })
    }
    return !this.pending.has(link)
  }

  private duplicate(link: Link, id: string): void {
    this.refuse(link, 'DUPLICATE_ID', `another client holds the ID ${id}; give each client an id of its own`)
  }

  private refuse(
    link: Link,
    code: ErrorCode,
    reason: string,
    { retry = false, quiet = false, cause }: { retry?: boolean; quiet?: boolean; cause?: unknown } = {},
  ): void {
    if (!this.settle(link)) return
    link.send(REFUSAL, encodeOpening({ code, reason, retry }))
    link.end()
    if (!quiet) this.host.warning(new NetQueueError(code, `${link.remote} was refused: ${reason}`, { cause }))
  }

  private drop(link: Link, error?: NetQueueError): void {
    if (!this.settle(link)) return
    link.destroy()
    if (error) this.host.warning(error)
  }

  /** Ends a link's handshake. False if it had ended already. */
  private settle(link: Link): boolean {
    this.pending.get(link)?.cancel()
    return this.pending.delete(link)
  }
}

function sameSecret(known: string, given: string): boolean {
  // Not Buffer.from, whose pool the application can see through any small Buffer.
  const encoder = new TextEncoder()
  return known.length === given.length && timingSafeEqual(encoder.encode(known), encoder.encode(given))
}
