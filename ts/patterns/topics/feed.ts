import { Fifo } from '../../base/fifo.ts'
import { decodeError } from '../../serializers/codec.ts'
import { OVERHEAD } from '../../wire/credit.ts'
import type { Exchange } from '../exchange.ts'
import type { Body } from '../packet.ts'
import type { Peer } from '../peer.ts'
import type { Publication } from './types.ts'

type Step = IteratorResult<Publication, undefined>

/** A publication that is still encoded. */
export interface Item {
  readonly peer: Peer
  readonly topic: string
  readonly body: Body | undefined
}

export interface FeedLimits {
  readonly queueBytes: number
  readonly keepsOldest: boolean
}

const DONE: Step = Object.freeze({ done: true, value: undefined })

/** The unread messages of one subscription. */
export class Feed {
  private readonly exchange: Exchange
  private readonly limits: FeedLimits
  private readonly dropped: (peer: Peer) => void
  /** What has come in this turn. The limit applies to what is left at its end, so a reader that keeps up loses nothing. */
  private readonly fresh = new Fifo<Item>()
  private readonly kept = new Fifo<Item>()
  private cost = 0
  private sweeping = false
  private readonly waiters = new Fifo<(step: Step | Promise<Step>) => void>()
  /** Nothing more will come. The reason, if there is one, is thrown once. */
  private end: { reason?: unknown } | undefined

  constructor(exchange: Exchange, limits: FeedLimits, dropped: (peer: Peer) => void) {
    this.exchange = exchange
    this.limits = limits
    this.dropped = dropped
  }

  add(item: Item): void {
    if (this.end) return
    if (this.waiters.length > 0) {
      const step = this.decode(item)
      return step && this.waiters.shift()?.(step)
    }
    this.fresh.push(item)
    if (this.sweeping) return
    this.sweeping = true
    this.exchange.clock.soon(() => this.sweep())
  }

  next(): Promise<Step> {
    for (let item; (item = this.kept.length > 0 ? this.takeKept() : this.fresh.shift());) {
      const step = this.decode(item)
      if (step) return Promise.resolve(step)
    }
    const { end } = this
    if (!end) return new Promise((resolve) => this.waiters.push(resolve))
    this.end = {}
    return 'reason' in end ? Promise.reject(end.reason) : Promise.resolve(DONE)
  }

  /** What is unread stays readable. */
  finish(end: { reason?: unknown }): void {
    this.end ??= end
    for (const resolve of this.waiters.drain()) resolve(this.next())
  }

  clear(): void {
    this.fresh.drain()
    this.kept.drain()
    this.cost = 0
  }

  private sweep(): void {
    const { kept, limits } = this
    this.sweeping = false
    for (let item; (item = this.fresh.shift());) {
      const cost = costOf(item)
      const full = (): boolean => kept.length > 0 && this.cost + cost > limits.queueBytes
      if (limits.keepsOldest && full()) this.dropped(item.peer)
      else {
        while (full()) this.dropped(this.takeKept().peer)
        kept.push({ peer: item.peer, topic: item.topic, body: item.body?.kept() })
        this.cost += cost
      }
    }
  }

  private takeKept(): Item {
    const item = this.kept.shift() as Item
    this.cost -= costOf(item)
    return item
  }

  private decode({ peer, topic, body }: Item): Step | undefined {
    try {
      return { done: false, value: { peer: peer.id, topic, data: body?.decode(this.exchange.codec) } }
    } catch (cause) {
      return void this.exchange.host.reporter.skipped(decodeError(cause, peer.id))
    }
  }
}

function costOf({ topic, body }: Item): number {
  return OVERHEAD + topic.length + (body?.size ?? 0)
}
