import { reserve } from '../../base/memory.ts'
import type { Link } from '../../transport/transport.ts'
import { ACK, ACK_SIZE, writeWord } from '../../wire/frame.ts'
import type { Receiver } from '../receive/receiver.ts'

/** Rounds of control frames that may be unwritten, so that a peer which never reads cannot make them pile up. */
const MAX_ROUNDS = 256

/** Sends one link's frames that carry no messages: acknowledgements, heartbeats, pings and pongs. */
export class Control {
  private readonly link: Link
  private readonly session: { wake(): void }
  /** The kinds of the empty frames that are due. */
  private readonly signals: number[] = []
  /** Rounds since the link last caught up, and its `queued` after the first of them. */
  private rounds = 0
  private mark = 0

  constructor(link: Link, session: { wake(): void }) {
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
  send(channels: readonly { readonly receiver: Receiver }[]): boolean {
    const { link, signals } = this
    const { queued } = link
    if (link.written >= this.mark) this.rounds = 0
    if (this.rounds === MAX_ROUNDS) return false
    for (const { receiver } of channels) if (receiver.ackDue) this.acknowledge(receiver)
    while (signals.length > 0) link.send(signals.shift() as number, [])
    if (link.queued > queued && this.rounds++ === 0) this.mark = link.queued
    return true
  }

  private acknowledge(receiver: Receiver): void {
    const ack = reserve(ACK_SIZE)
    writeWord(ack, 0, 0, receiver.received)
    writeWord(ack, 8, 0, receiver.inbox.count)
    writeWord(ack, 16, 0, receiver.inbox.cost)
    this.link.send(ACK, [ack])
    receiver.ackDue = false
  }
}
