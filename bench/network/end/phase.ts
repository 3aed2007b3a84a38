// The traffic patterns, written once for every library.
import type { Job, Outcome, Phase } from '../protocol.ts'
import { clock } from './clock.ts'
import type { Endpoint, Handler } from './endpoint.ts'
import type { Pacer } from './pacing.ts'
import { Checker, type Payload } from './payload.ts'
import { answer, percentiles, request } from './requests.ts'

type Link = Endpoint<unknown>

export async function sendAll(link: Pick<Link, 'send' | 'flush'>, { messages }: Payload, count: number): Promise<void> {
  for (let sent = 0, index = 0; sent < count; sent++) {
    const room = link.send(messages[index])
    if (++index === messages.length) index = 0
    if (room !== undefined) await room
  }
  await link.flush?.()
}

/** Checks each sender's messages on their own. */
function checking(payload: Payload, { count, thorough }: Phase): Handler<unknown> {
  const checkers = new Map<unknown, Checker>()
  let last: unknown
  let checker: Checker | undefined
  return (message, sender) => {
    if (sender !== last || checker === undefined) {
      checker = checkers.get((last = sender))
      if (checker === undefined) checkers.set(sender, (checker = new Checker(payload, count, thorough)))
    }
    checker.check(message)
  }
}

function sendNow(link: Link, message: unknown): void {
  void link.send(message)
  void link.flush?.()
}

async function echo(link: Link, count: number, check: Handler<unknown>): Promise<Outcome> {
  await (link.echo?.(count, check) ??
    link.receive(count, (message) => {
      check(message)
      sendNow(link, message)
    }))
  return {}
}

async function ping(link: Link, { messages }: Payload, count: number, check: Handler<unknown>): Promise<Outcome> {
  // From each send to the next, so that whatever a library does between a reply and the next call is counted.
  const times = new Float64Array(count + 1)
  let sent = 0
  const next = (): unknown => {
    times[sent] = performance.now()
    return messages[sent++ % messages.length]
  }
  if (link.ping) {
    await link.ping(count, next, check)
  } else {
    const replies = link.receive(count, (reply) => {
      check(reply)
      if (sent < count) sendNow(link, next())
    })
    sendNow(link, next())
    await replies
  }
  times[count] = performance.now()
  const received = clock()
  return { received, roundTrips: percentiles(Float64Array.from({ length: count }, (_, i) => times[i + 1] - times[i])) }
}

/** Starts receiving, and returns the function that does this end's sending and waits for the phase to end. */
export function arm(job: Job, links: Link[], payload: Payload, phase: Phase, pacer?: Pacer): () => Promise<Outcome> {
  const { pattern, count } = phase
  const server = job.role === 'server'
  if (pattern === 'ping') {
    if (!server) return () => ping(links[0], payload, count, checking(payload, phase))
    const echoing = echo(links[0], count, checking(payload, phase))
    return () => echoing
  }
  if (pattern === 'requests') {
    if (!server) return request(links, payload, phase, () => checking(payload, phase), pacer)
    const answering = answer(links[0], payload, phase, checking(payload, phase))
    return () => answering
  }
  const send = (): Promise<unknown> => Promise.all(links.map((link) => sendAll(link, payload, count)))
  if (pattern === (server ? 'down' : 'up')) return () => send().then(() => ({}))

  const expected = server ? count * job.clients : count
  const arrivals = links.map((link) => link.receive(expected, checking(payload, phase)))
  const receiving = Promise.all(arrivals).then(() => ({ received: clock() }))
  if (pattern === 'up' || pattern === 'down') return () => receiving
  if (pattern === 'sync' && server) {
    const answering = receiving.then(send)
    return () => answering.then(() => receiving)
  }
  return () => send().then(() => receiving)
}
