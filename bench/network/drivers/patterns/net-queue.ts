// Our own patterns, on default options and the default serializer. `native-queue` does the same work by hand.
import { once } from 'node:events'
import { createCommunicator, type Channel, type Communicator } from 'net-queue'
import { acceptStreams, openStream, publish, remote, serve as serveCalls, subscribe } from 'net-queue/patterns'
import { FeatureEnd } from '../../end/features.ts'
import { serve } from '../../end/serve.ts'
import type { Job } from '../../protocol.ts'

async function dropAll(queue: Channel): Promise<void> {
  for await (const message of queue) message.release()
}

/** With one client, answers come back in the order of the requests. */
function byHand(end: FeatureEnd, queue: Communicator, { role, feature }: Job): void {
  const waiting: ((result: unknown) => void)[] = []
  end.send = (message) => (queue.post(message) || feature !== 'bytes' ? undefined : queue.writable())
  end.bulk = (bytes) => queue.put(bytes)
  end.call = (input) =>
    new Promise((resolve) => {
      waiting.push(resolve)
      void queue.put(input)
    })
  void (async () => {
    for (;;) {
      const message = await queue.get()
      const { peer, data } = message
      if (feature !== 'calls') end.handle(data)
      else if (role === 'client') waiting.shift()!(data)
      else if (!(data instanceof Uint8Array)) {
        void queue.put(data, { to: peer })
        end.handle(data)
      }
      if (data instanceof Uint8Array) message.release()
    }
  })()
}

function calls(end: FeatureEnd, queue: Communicator, { role }: Job): void {
  const handlers = {
    echo(input: unknown): unknown {
      end.handle(input)
      return input
    },
  }
  if (role === 'server') {
    serveCalls(queue, handlers)
    void dropAll(queue.channel('bulk'))
  } else {
    const api = remote<typeof handlers>(queue)
    end.call = (input) => api.echo(input)
    end.bulk = (bytes) => queue.channel('bulk').put(bytes)
  }
}

async function topics(end: FeatureEnd, queue: Communicator, { role }: Job): Promise<void> {
  const [incoming, outgoing] = role === 'server' ? ['seen', 'orders.new'] : ['orders.*', 'seen']
  const subscription = subscribe(queue, incoming)
  end.send = (value) => void publish(queue, outgoing, value)
  void (async () => {
    for await (const { data } of subscription) end.handle(data)
  })()
  if (role === 'client') await subscription.ready
}

function bytes(end: FeatureEnd, queue: Communicator, { role }: Job): void {
  if (role === 'server') {
    acceptStreams(queue, 'bytes', (stream) => void stream.on('data', (chunk) => end.handle(chunk)))
  } else {
    const stream = openStream(queue, 'bytes')
    end.send = (chunk) => (stream.write(chunk) ? undefined : once(stream, 'drain'))
  }
}

serve(async (job: Job): Promise<FeatureEnd> => {
  const { role, host, port, variant } = job
  const queue = createCommunicator({ purpose: role, host, port, engine: variant === 'ts' ? 'ts' : 'native' })
  await queue.ready
  const end = new FeatureEnd()
  end.port = queue.address?.port
  const open = variant === 'native-queue' ? byHand : { calls, topics, bytes }[job.feature!]
  await open(end, queue, job)
  return end
})
