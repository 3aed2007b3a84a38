import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { systemClock } from '../../ts/base/clock.ts'
import { pair, type Rig, tcpRig } from '../conformance/rig.ts'

export const TCP = tcpRig('native', 'native')
export const ALWAYS = { session: { reconnect: 'always' } }

/** A promise with its `open`, for handlers that run until the test lets them go. */
export function gate() {
  let open!: (value?: unknown) => void
  return Object.assign(new Promise((resolve) => (open = resolve)), { open })
}

export const aborted = (signal: AbortSignal) => once(signal, 'abort').then(() => signal.reason)

/** Declares a test twice: the server is `near` and a client `far`, and then the other way round. */
export function bothWays(rig: Rig, title: string, body, options = {}): void {
  for (const role of ['server', 'client']) {
    test.serial(`${rig.name}, from the ${role}: ${title}`, async (t) => {
      const { server, client } = await pair(t, rig, options)
      await (role === 'server' ? body(t, server, client) : body(t, client, server))
    })
  }
}

/** A server at the address of one that has been destroyed, which frees it a moment later. */
export async function successor(place, options = {}) {
  for (;;) {
    try {
      return await place.server(options)
    } catch (error) {
      if (error.code !== 'LISTEN') throw error
      await sleep(5)
    }
  }
}

/** The next `count` messages of a subscription, which stays open. */
export async function take(subscription, count: number) {
  const messages = []
  while (messages.length < count) messages.push((await subscription.next()).value)
  return messages
}

/** The sum of the counts of a communicator's `lost` events from now on. */
export function losses(queue) {
  const seen = { count: 0, events: [] }
  queue.on('lost', (lost) => seen.events.push(lost) && (seen.count += lost.count))
  return seen
}

/** A timeout that no load on the machine runs out, and that is shorter than a link may be silent. */
export const LONG = 9_876

/** Returns a function that moves this process's clock on by `LONG`, and ends the calls that have that timeout. */
export function timeouts(t): () => void {
  const { now, after } = systemClock
  const due = []
  t.teardown(() => (systemClock.after = after))
  systemClock.after = (delay, callback) =>
    delay === LONG ? (due.push(callback), { cancel() {} }) : after(delay, callback)
  return () => {
    systemClock.now = () => now() + LONG
    for (const callback of due.splice(0)) callback()
  }
}
