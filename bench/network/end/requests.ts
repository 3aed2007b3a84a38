// The `requests` pattern: the client sends without waiting for each answer, on a schedule or within a window.
import { quantile } from '../../report/statistics.ts'
import type { Outcome, Phase } from '../protocol.ts'
import { clock } from './clock.ts'
import type { Endpoint, Handler } from './endpoint.ts'
import type { Pacer } from './pacing.ts'
import type { Payload } from './payload.ts'

type Link = Endpoint<unknown>

/** The p50, p99 and p99.9 in seconds, of times in milliseconds. */
export function percentiles(times: Float64Array): number[] {
  const sorted = times.toSorted()
  return [0.5, 0.99, 0.999].map((q) => quantile(sorted, q) / 1e3)
}

/** The server's side: it echoes each request, or answers each full group with the next message of the payload. */
export async function answer(
  link: Link,
  { messages }: Payload,
  phase: Phase,
  check: Handler<unknown>,
): Promise<Outcome> {
  const { count, group = 1 } = phase
  let seen = 0
  await link.receive(count, (message, sender) => {
    check(message, sender)
    if (group === 1) link.post!(message, sender)
    else if (++seen % group === 0) link.post!(messages[(seen / group - 1) % messages.length], sender)
  })
  return {}
}

/** The client's side. Request `i` goes out on connection `i % links.length`. */
export function request(
  links: Link[],
  { messages }: Payload,
  { count, group = 1, window = 1, perSecond }: Phase,
  checking: () => Handler<unknown>,
  pacer?: Pacer,
): () => Promise<Outcome> {
  let sent = 0
  function send(): void {
    links[sent % links.length].post!(messages[Math.floor(sent++ / links.length) % messages.length])
  }
  function sendGroups(groups: number): void {
    for (const end = Math.min(count, sent + groups * group); sent < end;) send()
  }

  const [dues, lateness, times] = [0, 1, 2].map(() => new Float64Array(perSecond ? count : 0))
  const answers = links.slice(0, count).map((link, first) => {
    const check = checking()
    let index = first
    return link.receive(Math.ceil((count / group - first) / links.length), (message) => {
      check(message)
      if (!perSecond) return sendGroups(1)
      times[index] = performance.now() - dues[index]
      index += links.length
    })
  })
  const answered = Promise.all(answers).then(clock)

  return async () => {
    if (!perSecond) {
      sendGroups(window)
      return { received: await answered }
    }
    const spun = await pacer!.run(perSecond, count, (due) => {
      dues[sent] = due
      lateness[sent] = performance.now() - due
      send()
    })
    return { received: await answered, spun, roundTrips: percentiles(times), lateness: percentiles(lateness) }
  }
}
