import type { Clock, Timer } from '../../base/clock.ts'
import { Kind, Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'

/** How long slots are set aside for a peer, in milliseconds. One whose calls take longer to come gets more next time. */
const PATIENCE = 1000
const MAX_PATIENCE = 32_000

interface Turn {
  slots: number
  /** It has been refused meanwhile, and so expects another turn. */
  refused: boolean
  readonly timer: Timer
}

/**
 * A service's slots. No call is queued here: one that finds no slot is refused, and waits at its caller, who can then
 * withdraw it or take it elsewhere. Callers that were refused take turns at the slots that come free.
 */
export class Slots {
  running = 0
  private readonly service: number
  private readonly clock: Clock
  private free: number
  private readonly line = new Set<Peer>()
  private readonly turns = new Map<Peer, Turn>()
  private readonly patience = new WeakMap<Peer, number>()

  constructor(service: number, concurrency: number, clock: Clock) {
    this.service = service
    this.free = concurrency
    this.clock = clock
  }

  /** Takes a slot. If there is none for this peer, it will be given a turn. */
  take(peer: Peer): boolean {
    const turn = this.turns.size > 0 ? this.turns.get(peer) : undefined
    if (turn ? turn.slots === 0 : this.free === 0) {
      if (turn) turn.refused = true
      else this.line.add(peer)
      return false
    }
    if (turn) turn.slots--
    else this.free--
    this.running++
    return true
  }

  release(): void {
    this.running--
    this.free++
    if (this.line.size > 0) this.grant()
  }

  /** A peer has sent the calls of its turn. */
  turnOver(peer: Peer, more: boolean): void {
    if (this.turns.has(peer)) this.patience.set(peer, Math.max(this.patienceWith(peer) / 2, PATIENCE))
    this.endTurn(peer, more)
  }

  /** Ends a peer's turn, if it has one. */
  endTurn(peer: Peer, more: boolean): void {
    const turn = this.turns.get(peer)
    turn?.timer.cancel()
    this.turns.delete(peer)
    this.free += turn?.slots ?? 0
    if (peer.contact.end) this.line.delete(peer)
    else if (more || turn?.refused) this.line.add(peer)
    this.grant()
  }

  /** No more turns are given. */
  close(): void {
    for (const { timer } of this.turns.values()) timer.cancel()
    this.turns.clear()
    this.line.clear()
  }

  private patienceWith(peer: Peer): number {
    return this.patience.get(peer) ?? PATIENCE
  }

  private grant(): void {
    const { line } = this
    for (const peer of line) {
      if (this.free === 0) return
      // A peer without a link gets a turn of no slots, and will ask again.
      const slots = peer.contact.connected ? Math.ceil(this.free / line.size) : 0
      line.delete(peer)
      this.free -= slots
      if (slots > 0) {
        const timer = this.clock.after(this.patienceWith(peer), () => this.expire(peer))
        this.turns.set(peer, { slots, refused: false, timer })
      }
      peer.tell(new Packet(Kind.turn, 0, this.service, slots))
    }
  }

  private expire(peer: Peer): void {
    this.patience.set(peer, Math.min(2 * this.patienceWith(peer), MAX_PATIENCE))
    this.endTurn(peer, false)
  }
}
