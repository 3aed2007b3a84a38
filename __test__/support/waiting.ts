import { once } from 'node:events'
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'

export const SOAK = process.env.NET_QUEUE_SOAK === '1'

/** Resolves once `condition` holds. The test's own timeout bounds it. */
export async function until(condition: () => unknown): Promise<void> {
  while (!(await condition())) await sleep(2)
}

/** What has become of a promise so far, readable at any time. */
export function track(promise: Promise<unknown>) {
  const tracked = { state: 'pending', error: undefined as unknown }
  promise.then(
    () => (tracked.state = 'resolved'),
    (error) => Object.assign(tracked, { state: 'rejected', error }),
  )
  return tracked
}

/** Every later event of these names, as `[name, ...arguments]`. */
export function record(emitter, ...names: string[]) {
  const events: unknown[][] = []
  for (const name of names) emitter.on(name, (...values) => events.push([name, ...values]))
  return events
}

/** A port for a server that starts later. It is below the range from which port 0 picks, so no other test gets it. */
export async function reservedPort(): Promise<number> {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000)
    const probe = createServer().listen(port, '127.0.0.1')
    if (await once(probe, 'listening').catch(() => undefined)) {
      await once(probe.close(), 'close')
      return port
    }
  }
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index)
}

/** `length` bytes that differ with `seed`, and from one position to the next over a long period. */
export function pattern(length: number, seed = 0): Uint8Array {
  const words = new Uint32Array(Math.ceil(length / 4))
  for (let index = 0; index < words.length; index++) words[index] = Math.imul(index + 1 + seed * 7919, 0x9e3779b1)
  return new Uint8Array(words.buffer, 0, length)
}

export function same(left: ArrayBufferView, right: ArrayBufferView): boolean {
  const bytes = (view: ArrayBufferView) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength)
  return Buffer.compare(bytes(left), bytes(right)) === 0
}
