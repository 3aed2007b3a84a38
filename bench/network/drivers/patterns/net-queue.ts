// Our own patterns, on default options and the default serializer. `native-queue` does the same work by hand.
import { createCommunicator, type Channel, type Communicator } from 'net-queue'
import { remote, serve as serveCalls } from 'net-queue/patterns'
import { FeatureEnd } from '../../end/features.ts'
import { serve } from '../../end/serve.ts'
import type { Job } from '../../protocol.ts'

type Queue = Channel | Communicator

async function dropAll(queue: Queue): Promise<void> {
  for await (const message of queue) message.release()
}

/** With one client, answers come back in the order of the requests. */
function byHand(end: FeatureEnd, queue: Queue, { role, feature }: Job): void {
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

serve(async (job: Job): Promise<FeatureEnd> => {
  const { role, host, port, variant } = job
  const queue = createCommunicator({ purpose: role, host, port, engine: variant === 'ts' ? 'ts' : 'native' })
  await queue.ready
  const end = new FeatureEnd()
  end.port = queue.address?.port
  if (variant === 'native-queue') byHand(end, queue, job)
  else if (job.feature === 'calls') calls(end, queue, job)
  else byHand(end, queue.channel('small'), job)
  return end
})
