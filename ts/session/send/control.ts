import type { Link } from '../../transport/transport.ts'
import { ACK } from '../../wire/frame.ts'
import type { Selector } from '../selector.ts'
import type { Session } from '../session.ts'

/** Rounds of control frames that may be unwritten, so that a peer which never reads cannot make them pile up. */
const MAX_ROUNDS = 256

/** Sends one link's frames that carry no messages: acknowledgements, heartbeats, pings and pongs. */
export class Control {
  private readonly link: Link
  private readonly session: Session
  private readonly selector: Selector
  /** The kinds of the empty frames that are due. */
  private readonly signals: number[] = []
  /** Rounds since the link last caught up, and its `queued` after the first of them. */
  private rounds = 0
  private mark = 0

  constructor(link: Link, session: Session, selector: Selector) {
    this.selector = selector
    this.link = link
    this.session = session
  }

  get signalling(): boolean {
    return this.signals.length > 0
  }

  /** Has an empty frame sent at the end of the turn. */
  signal(kind: number): void {
    if (!this.signals.includes(kind)) this.signals.push(kind)
    this.session.wake()
  }

  /** Queues what is due. Returns false if the link is too far behind for that. */
  send(): boolean {
    const { link, signals, session } = this
    const { queued } = link
    if (link.written >= this.mark) this.rounds = 0
    if (this.rounds === MAX_ROUNDS) return false
    for (const channel of session.carried) {
      if (!channel.receiver.ackDue) continue
      this.selector.select(channel)
      link.send(ACK, [channel.receiver.acknowledge(session.extended)])
    }
    while (signals.length > 0) link.send(signals.shift() as number, [])
    if (link.queued > queued && this.rounds++ === 0) this.mark = link.queued
    return true
  }
}
