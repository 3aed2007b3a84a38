import { NetQueueError } from '../../base/errors.ts'
import type { Exchange } from '../exchange.ts'
import { Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'

/** Counts the publications that are dropped on one side, so that both sides emit `lost`. */
export class Tally {
  private readonly exchange: Exchange
  private readonly peer: Peer
  private readonly kind: number
  private unreported = 0
  private untold = 0
  /** One message at a time tells the peer, which may be slow just because it does not read. */
  private telling = false

  /** `kind` is that of the message that tells the peer. */
  constructor(exchange: Exchange, peer: Peer, kind: number) {
    this.exchange = exchange
    this.peer = peer
    this.kind = kind
  }

  /** The drops of one turn are one event, with the first reason. */
  add(count: number, reason: () => NetQueueError): void {
    if (count === 0) return
    if (this.unreported === 0) this.exchange.later(() => this.report(reason()))
    this.unreported += count
  }

  private report(error: NetQueueError): void {
    reportLost(this.exchange, this.peer, this.unreported, error)
    this.untold += this.unreported
    this.unreported = 0
    this.tell()
  }

  private tell(): void {
    const { peer } = this
    if (this.telling || this.untold === 0 || !peer.contact.open) return
    peer.tell(new Packet(this.kind, this.untold))
    this.untold = 0
    this.telling = true
    peer.contact.whenFlushed(this.exchange.ports.control, () => {
      this.telling = false
      this.tell()
    })
  }
}

export function reportLost({ host, ports }: Exchange, peer: Peer, count: number, error: NetQueueError): void {
  if (count > 0) host.reporter.lost(peer.id, ports.topics.name, { count, error, posted: true, receipts: [] })
}

export function queueFull(peer: Peer, text: string): NetQueueError {
  return new NetQueueError('QUEUE_FULL', text, { peer: peer.id })
}
