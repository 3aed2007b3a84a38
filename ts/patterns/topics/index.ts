import { Group } from '../../base/validate.ts'
import type { Communicator } from '../../queue/communicator.ts'
import { hubOf } from '../hub.ts'
import { isSignal } from '../checks.ts'
import { check } from './matcher.ts'
import type { SubscribeOptions, Subscription } from './types.ts'

/**
 * Receives what the peers {@link publish} to the topics that match, from now on and in every later session. In a pattern
 * `*` stands for one word, and a final `>` for one or more.
 *
 * @throws A `TypeError` for a bad pattern; a `RangeError` past 4 096 subscriptions.
 * @example
 * ```ts
 * for await (const { topic, data } of subscribe(queue, 'orders.*.created')) console.log(topic, data)
 * ```
 */
export function subscribe<Data = unknown>(
  queue: Communicator<never, unknown>,
  pattern: string,
  options?: SubscribeOptions,
): Subscription<Data> {
  const { subscriber } = hubOf(queue)
  check(pattern, 'pattern')
  const group = new Group(options, '')
  const signal = group.value('signal', isSignal, 'an AbortSignal')
  const queueBytes = group.integer('queueBytes', 1, Infinity, queue.options.connection.queueBytes)
  const keepsOldest = group.choice('overflow', ['drop-oldest', 'drop-newest'], 'drop-oldest') === 'drop-newest'
  return subscriber.subscribe(pattern, group.finish({ queueBytes, keepsOldest }), signal) as Subscription<Data>
}

/**
 * Sends `data`, serialized once, to the peers that {@link subscribe} to `topic`, and returns their number. It never
 * waits: a subscriber that is too slow loses messages, and both sides emit `lost`. Large binary values are sent from
 * where they are, so leave them unchanged.
 *
 * @param topic - Words joined by dots, at most 256 bytes.
 * @throws A `TypeError` for a bad topic, `ENCODE` or `CLOSED`.
 * @example
 * ```ts
 * publish(queue, 'orders.eu.created', { id: 7 })
 * ```
 */
export function publish(queue: Communicator<never, unknown>, topic: string, data?: unknown): number {
  return hubOf(queue).publisher.publish(topic, data)
}
