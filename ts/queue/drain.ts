import type { Clock } from '../base/clock.ts'
import type { Receiver } from '../session/receive/receiver.ts'
import type { ServerSide } from '../session/server.ts'
import type { Session } from '../session/session.ts'
import { isReserved } from '../wire/channel-name.ts'
import type { Channels, OpenChannel } from './channels.ts'
import type { Context } from './context.ts'

/** All times are milliseconds. */
const POLL = 20
/** Nothing tells when the application has answered a message. So once all is read, it is given a moment for that. */
const GRACE = 400
/** It gets longer if it has read during the drain and not yet come back for more, or has more to read. */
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
  private marks: { receiver: Receiver; total: number; read: number }[] = []
  private settled = false
  private unread = 0
  private hasRead = false
  private lastWork: number
  /** The iterators' steps when the last of the marked messages was read. */
  private steps = 0
  private readonly silence = new WeakMap<Session, { progress: number; since: number }>()

  constructor(parts: DrainParts, side: ServerSide, deadline: number, close: () => void) {
    this.parts = parts
    this.side = side
    this.close = close
    this.lastWork = parts.clock.now()
    this.lastChance = this.lastWork + deadline - Math.min(CLOSING_TIME, deadline / 4)
    this.mark()
    this.poll()
  }

  private poll(): void {
    const { status, clock, peers } = this.parts
    const now = clock.now()
    if (status.state === 'open' && (now >= this.lastChance || this.finished(now))) this.close()
    if (status.state === 'closing') for (const session of peers.sessions.values()) this.part(session, now)
    if (status.state !== 'ended') clock.after(POLL, () => this.poll())
  }

  private finished(now: number): boolean {
    const { peers, holds, channels } = this.parts
    const open = channels.applications
    const unread = this.countUnread(open)
    if (unread < this.unread) {
      this.hasRead = true
      this.lastWork = now
      this.steps = this.readers('steps')
    }
    this.unread = unread
    if (!this.settled) this.mark()
    this.settled ||= this.side.lingering.size === 0
    const iterators = this.readers('iterators')
    const deserted = peers.sessions.size === 0
    // A loop that has gone on to what came later is not waited for, unless nothing more can come.
    const handling =
      iterators > this.readers('waiting') && (deserted || this.readers('steps') <= this.steps + iterators)
    if (!this.settled || handling || holds.size > 0) {
      this.lastWork = now
      return false
    }
    const behind = unread > 0 && this.countUnread(open.filter(({ mailbox }) => mailbox.used)) > 0
    const away = this.hasRead && !open.some(({ mailbox }) => mailbox.awaited) && iterators === 0
    return now - this.lastWork >= (behind ? BEHIND_GRACE : away ? WORKING_GRACE : deserted ? 0 : GRACE)
  }

  private mark(): void {
    const { peers, channels } = this.parts
    // What has come since the last marks may have been read already.
    this.hasRead ||= this.marks.some(({ receiver, read }) => receiver.read > read)
    this.steps = this.readers('steps')
    this.marks = [...peers.sessions.values()]
      .flatMap((session) => session.channels)
      .filter(({ name }) => !isReserved(name))
      .map(({ receiver }) => ({ receiver, total: receiver.total, read: receiver.read }))
    this.unread = this.countUnread(channels.applications)
  }

  /** The marked messages on these channels, and all that departed clients have left there. */
  private countUnread(channels: readonly OpenChannel[]): number {
    const names = new Set(channels.map(({ front }) => front.name))
    let unread = 0
    for (const { receiver, total } of this.marks) {
      if (receiver.inbox.source && names.has(receiver.channel)) unread += Math.max(total - receiver.read, 0)
    }
    for (const { mailbox } of channels)
      for (const inbox of mailbox.inboxes.line) if (!inbox.source) unread += inbox.count
    return unread
  }

  private readers(figure: 'iterators' | 'waiting' | 'steps'): number {
    return this.parts.channels.applications.reduce((sum, { mailbox }) => sum + mailbox.readers[figure], 0)
  }

  private part(session: Session, now: number): void {
    const { progress } = session
    const last = this.silence.get(session)
    if (session.state !== 'said' || last?.progress !== progress) this.silence.set(session, { progress, since: now })
    else if (now - last.since >= PARTING) session.end()
  }
}
