import type { Clock } from '../base/clock.ts'
import type { ServerSide } from '../session/server.ts'
import type { Session } from '../session/session.ts'
import { isReserved } from '../wire/channel-name.ts'
import type { Channels, OpenChannel } from './channels.ts'
import type { Context } from './context.ts'

/** All times are milliseconds. */
const POLL = 20
/** Nothing tells when the application has answered a message. So once all is read, it is given a moment for that. */
const GRACE = 400
/** It gets longer if it has read during the drain and not yet come back for more. */
const WORKING_GRACE = 1500
const BEHIND_GRACE = 5000
/** After the goodbye, a client that does not answer it is cut off when it has been silent for so long. */
const PARTING = 200
/** The end of the deadline is kept for the goodbyes. */
const CLOSING_TIME = 1000

export interface DrainParts extends Pick<Context, 'peers' | 'status'> {
  readonly clock: Clock
  readonly channels: Channels
  /** Work that the application has said is under way. */
  readonly holds: ReadonlySet<object>
}

/** Decides when a draining server has done its work, and then closes it. */
export class Drain {
  private readonly parts: DrainParts
  private readonly side: ServerSide
  private readonly close: () => void
  private readonly lastChance: number
  /** How far each queue had got when the clients stopped sending. What comes later is from clients that cannot stop. */
  private marks: { receiver: { readonly read: number }; total: number }[] = []
  private settled = false
  private unread = 0
  private hasRead = false
  private lastWork: number
  /** The iterators' steps when the last of the marked messages was read. */
  private steps: number
  private readonly silence = new WeakMap<Session, { progress: number; since: number }>()

  constructor(parts: DrainParts, side: ServerSide, deadline: number, close: () => void) {
    this.parts = parts
    this.side = side
    this.close = close
    this.lastWork = parts.clock.now()
    this.lastChance = this.lastWork + deadline - Math.min(CLOSING_TIME, deadline / 4)
    this.steps = this.readers('steps')
    this.mark()
    this.poll()
  }

  private poll(): void {
    const { status, clock, peers, holds } = this.parts
    const now = clock.now()
    // Without clients there is nobody to answer, but a loop that still tries to must not be thrown at.
    const busy = holds.size > 0 || this.readers('iterators') > this.readers('waiting')
    const done = peers.sessions.size === 0 ? !busy : this.finished(now)
    if (status.state === 'open' && (done || now >= this.lastChance)) this.close()
    if (status.state === 'closing') for (const session of peers.sessions.values()) this.part(session, now)
    if (status.state !== 'ended') clock.after(POLL, () => this.poll())
  }

  private finished(now: number): boolean {
    const unread = this.countUnread()
    if (unread < this.unread) {
      this.hasRead = true
      this.lastWork = now
      this.steps = this.readers('steps')
    }
    this.unread = unread
    if (!this.settled) this.mark()
    this.settled ||= this.side.lingering.size === 0
    const iterators = this.readers('iterators')
    const handling = iterators > this.readers('waiting') && this.readers('steps') <= this.steps + iterators
    if (!this.settled || handling || this.parts.holds.size > 0) this.lastWork = now
    const away = this.hasRead && !this.open.some(({ mailbox }) => mailbox.awaited) && iterators === 0
    return now - this.lastWork >= (this.hasRead && unread > 0 ? BEHIND_GRACE : away ? WORKING_GRACE : GRACE)
  }

  private mark(): void {
    const { peers, channels } = this.parts
    this.marks = [...peers.sessions.values()]
      .flatMap((session) => session.channels)
      .filter(({ name }) => channels.opened.has(name) && !isReserved(name))
      .map(({ receiver }) => ({ receiver, total: receiver.total }))
    this.unread = this.countUnread()
  }

  private countUnread(): number {
    return this.marks.reduce((sum, { receiver, total }) => sum + Math.max(total - receiver.read, 0), 0)
  }

  /** The application's own channels. */
  private get open(): OpenChannel[] {
    return [...this.parts.channels.opened.values()].filter(({ front }) => !isReserved(front.name))
  }

  private readers(figure: 'iterators' | 'waiting' | 'steps'): number {
    return this.open.reduce((sum, { mailbox }) => sum + mailbox.readers[figure], 0)
  }

  private part(session: Session, now: number): void {
    const { progress } = session
    const last = this.silence.get(session)
    if (session.state !== 'said' || last?.progress !== progress) this.silence.set(session, { progress, since: now })
    else if (now - last.since >= PARTING) session.end()
  }
}
