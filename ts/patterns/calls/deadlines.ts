import type { Clock, Timer } from '../../base/clock.ts'
import { List } from '../../base/list.ts'
import type { Call } from './call.ts'

interface Group {
  readonly timeout: number
  readonly calls: List<Call>
  timer: Timer | undefined
}

/** Ends calls at their deadlines. Those with the same timeout end in the order in which they began, and share a timer. */
export class Deadlines {
  private readonly clock: Clock
  private readonly expire: (call: Call) => void
  private readonly groups = new Map<number, Group>()
  /** The group last added to. It is kept while it is empty, or calls that come one by one would each set a timer. */
  private recent: Group | undefined

  /** `expire` must remove the call. */
  constructor(clock: Clock, expire: (call: Call) => void) {
    this.clock = clock
    this.expire = expire
  }

  add(call: Call): void {
    const { timeout } = call.settings
    if (timeout === Infinity) return
    const group = this.groupOf(timeout)
    if (group !== this.recent) this.prefer(group)
    call.expiry = group.calls.push(call)
    group.timer ??= this.clock.after(timeout, () => this.check(group))
  }

  remove(call: Call): void {
    if (!call.expiry) return
    const group = this.groupOf(call.settings.timeout)
    group.calls.remove(call.expiry)
    // A dead node in the old generation would otherwise keep every later call alive through the young collections.
    call.expiry.next = call.expiry.previous = undefined
    call.expiry = undefined
    if (group !== this.recent) this.tidy(group)
  }

  /** No more calls will come. */
  stop(): void {
    this.prefer(undefined)
  }

  private groupOf(timeout: number): Group {
    let group = this.recent?.timeout === timeout ? this.recent : this.groups.get(timeout)
    if (!group) this.groups.set(timeout, (group = { timeout, calls: new List(), timer: undefined }))
    return group
  }

  private prefer(group: Group | undefined): void {
    if (this.recent) this.tidy(this.recent)
    this.recent = group
  }

  private tidy(group: Group): void {
    if (group.calls.length > 0) return
    group.timer?.cancel()
    this.groups.delete(group.timeout)
  }

  private check(group: Group): void {
    const { calls } = group
    const now = this.clock.now()
    while (calls.first && calls.first.item.deadline <= now) this.expire(calls.first.item)
    group.timer = calls.first && this.clock.after(Math.ceil(calls.first.item.deadline - now), () => this.check(group))
  }
}
