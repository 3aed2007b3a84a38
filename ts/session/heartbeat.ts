import type { Clock, Timer } from '../base/clock.ts'
import type { Link } from '../transport/transport.ts'

/** Periods of `keepAlive` without a byte, after which a link counts as broken. */
const SILENT_PERIODS = 3

export interface HeartbeatEvents {
  beat(): void
  silent(milliseconds: number): void
}

/** Watches one link for signs of life, and says when to send one. */
export class Heartbeat {
  private readonly clock: Clock
  private readonly link: Link
  private readonly period: number
  private readonly keepAlive: number
  private readonly events: HeartbeatEvents
  private timer!: Timer
  private probes: Set<(alive: boolean) => void> | undefined = undefined

  /** `period` is the shorter of both sides' `keepAlive`. */
  constructor(clock: Clock, link: Link, period: number, keepAlive: number, events: HeartbeatEvents) {
    this.clock = clock
    this.link = link
    this.period = period
    this.keepAlive = keepAlive
    this.events = events
    this.wait(link.received, 0)
  }

  /** Calls `answer` once: with true at the next `answerProbes(true)`, or if the link outlasts the silence that drops it. */
  probe(answer: (alive: boolean) => void): Timer {
    const probes = (this.probes ??= new Set())
    // A peer whose JavaScript is busy cannot answer a ping, but then only its heartbeats can keep the link up this long.
    const timer = this.clock.after((SILENT_PERIODS + 2) * this.keepAlive, () => probe(true))
    const cancel = (): void => {
      timer.cancel()
      probes.delete(probe)
    }
    const probe = (alive: boolean): void => {
      cancel()
      answer(alive)
    }
    probes.add(probe)
    return { cancel }
  }

  answerProbes(alive: boolean): void {
    const { probes } = this
    this.probes = undefined
    for (const probe of probes ?? []) probe(alive)
  }

  /** `relinked` tells the probes, a moment later, whether the peer has come back on another link. */
  stop(relinked: () => boolean): void {
    this.timer.cancel()
    if (this.probes) this.clock.soon(() => this.answerProbes(relinked()))
  }

  /** Silence is counted in timer ticks and not read off the clock, so a stall of this process is not held against the peer. */
  private wait(received: number, silence: number): void {
    this.timer = this.clock.after(this.period, () => {
      const now = this.link.received
      const silent = now === received && !this.link.unread ? silence + this.period : 0
      if (silent >= SILENT_PERIODS * this.keepAlive) return this.events.silent(silent)
      this.events.beat()
      this.wait(now, silent)
    })
  }
}
