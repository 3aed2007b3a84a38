import { List, type Node } from '../base/list.ts'

/** The key of the calls that take any peer's messages. No peer has this ID. */
const ANY = ['']

/** A waiting call's places in the lines. */
export interface Ticket<Call> {
  readonly call: Call
  /** Earlier calls have lower numbers. */
  readonly number: number
  readonly peers: readonly string[]
  places: Node<Ticket<Call>>[]
}

/** The calls that wait for messages, in one line for each peer, so that a message costs nothing for the other lines. */
export class Waiters<Call> {
  size = 0
  private readonly any = new List<Ticket<Call>>()
  private readonly lines = new Map<string, List<Ticket<Call>>>([[ANY[0], this.any]])
  private issued = 0

  add(call: Call, from: readonly string[] = ANY): Ticket<Call> {
    const ticket: Ticket<Call> = { call, number: this.issued++, peers: from, places: [] }
    for (const peer of from) {
      let line = this.lines.get(peer)
      if (!line) this.lines.set(peer, (line = new List()))
      ticket.places.push(line.push(ticket))
    }
    this.size++
    return ticket
  }

  remove({ peers, places }: Ticket<Call>): void {
    for (let index = 0; index < peers.length; index++) {
      const line = this.lines.get(peers[index]) as List<Ticket<Call>>
      line.remove(places[index])
      if (line.length === 0 && line !== this.any) this.lines.delete(peers[index])
    }
    this.size--
  }

  /** The earliest call that takes this peer's messages. */
  next(peer: string): Call | undefined {
    const any = this.any.first?.item
    const named = this.lines.size > 1 ? this.lines.get(peer)?.first?.item : undefined
    return (any && named && named.number < any.number ? named : (any ?? named))?.call
  }

  /** The calls that name this peer. */
  naming(peer: string): Call[] {
    return Array.from(this.lines.get(peer) ?? [], ({ call }) => call)
  }

  /** All calls, earliest first. */
  all(): Call[] {
    const tickets = new Set([...this.lines.values()].flatMap((line) => [...line]))
    return [...tickets].sort((one, other) => one.number - other.number).map(({ call }) => call)
  }
}
