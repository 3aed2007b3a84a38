import { List, type Node } from '../../base/list.ts'
import type { Call } from './call.ts'

/** The calls that wait for a peer, in a line for each `to` and name, the oldest first. */
export class Lines {
  size = 0
  private readonly lines = new Map<string, Map<string, List<Call>>>()
  /** The call that last came back. Calls come back in order, so the search for the next one's place starts there. */
  private returned: Call | undefined

  has({ name, settings }: Call): boolean {
    return this.size > 0 && this.lines.get(settings.to)?.has(name) === true
  }

  /** The lines of one `to`, by name. None is empty. */
  of(to: string): ReadonlyMap<string, List<Call>> | undefined {
    return this.lines.get(to)
  }

  /** The calls for one `to`, or all. */
  calls(to?: string): Call[] {
    const groups = to === undefined ? [...this.lines.values()] : [this.lines.get(to) ?? new Map<string, List<Call>>()]
    return groups.flatMap((lines) => [...lines.values()].flatMap((line) => [...line]))
  }

  add(call: Call): void {
    const { name, settings, order } = call
    let lines = this.lines.get(settings.to)
    if (!lines) this.lines.set(settings.to, (lines = new Map()))
    let line = lines.get(name)
    if (!line) lines.set(name, (line = new List()))
    this.size++
    if (!line.last || line.last.item.order < order) return void (call.place = line.push(call))
    const { returned } = this
    const near = returned?.name === name && returned.settings.to === settings.to && returned.order < order
    let next = (near ? returned.place : line.first) as Node<Call>
    while (next.item.order < order) next = next.next as Node<Call>
    call.place = line.insertBefore(next, call)
    this.returned = call
  }

  remove(call: Call): void {
    const { name, settings, place } = call
    if (!place) return
    const lines = this.lines.get(settings.to) as Map<string, List<Call>>
    const line = lines.get(name) as List<Call>
    line.remove(place)
    call.place = undefined
    this.size--
    if (call === this.returned) this.returned = undefined
    if (line.length === 0) lines.delete(name)
    if (lines.size === 0) this.lines.delete(settings.to)
  }
}
