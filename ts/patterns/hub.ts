import { EXTENSION, type Extension } from '../queue/extension.ts'
import { Callee } from './calls/callee.ts'
import { Caller } from './calls/caller.ts'
import { Exchange } from './exchange.ts'
import { Streams } from './streams/streams.ts'
import { Publisher } from './topics/publisher.ts'
import { Subscriber } from './topics/subscriber.ts'

/** The patterns of one communicator. */
export interface Hub {
  readonly caller: Caller
  readonly callee: Callee
  readonly publisher: Publisher
  readonly subscriber: Subscriber
  readonly streams: Streams
}

const hubs = new WeakMap<object, Hub>()

/** Starts them at their first use, by either side. */
export function hubOf(queue: object): Hub {
  const known = hubs.get(queue)
  if (known) return known
  const extension = (queue as { [EXTENSION]?: () => Extension } | undefined)?.[EXTENSION]?.()
  if (!extension) throw new TypeError('the first argument must be a communicator, from createServer or createClient')
  const exchange = new Exchange(extension)
  const hub = {
    caller: new Caller(exchange),
    callee: new Callee(exchange),
    publisher: new Publisher(exchange),
    subscriber: new Subscriber(exchange),
    streams: new Streams(exchange),
  }
  hubs.set(queue, hub)
  exchange.start(Object.values(hub))
  return hub
}
