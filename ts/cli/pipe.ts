// `listen` and `connect`: standard input and output, joined to a queue.
import { once } from 'node:events'
import { onAbort } from '../base/abort.ts'
import { timeout } from '../base/clock.ts'
import type { Communicator } from '../index.ts'
import { hostAndPort } from '../transport/link.ts'
import { GOODBYE_TIME, type Terminal } from './terminal.ts'
import { format, Splitter } from './text.ts'
import type { Request } from './usage.ts'

/** After the server's goodbye, input that comes within this time shows that a transfer was cut short. */
const LAST_INPUT = 100

export async function pipe(queue: Communicator, request: Request, terminal: Terminal): Promise<void> {
  const listens = request.command === 'listen'
  const fail = (error: unknown): void => terminal.fail(error)
  /** Aborts when no more input is to be sent. */
  const over = new AbortController()
  const finish = (): void => {
    over.abort()
    void (listens ? queue.drain({ deadline: GOODBYE_TIME }) : queue.close({ deadline: GOODBYE_TIME })).catch(fail)
  }
  queue.on('warning', (error) => terminal.note(error))
  queue.on('lost', ({ error }) => (listens && !over.signal.aborted ? terminal.note(error) : fail(error)))
  await terminal.unlessStopped(queue.ready, 'it was ready')
  onAbort(terminal.stopped, finish)
  if (listens) terminal.note(`listening on ${urlOf(queue, request)}`)

  const sending = send(queue, request, over.signal).then(
    (cutShort) => {
      const stays = listens || request.flags.follow || request.count !== undefined
      if (!cutShort && !stays) void queue.close({ timeout: Infinity }).catch(fail)
      return cutShort
    },
    (error) => {
      fail(error)
      if (listens) finish()
      else void queue.close().catch(fail)
    },
  )
  const wanted = await receive(queue, request, terminal, finish).catch(fail)
  const unasked = !over.signal.aborted
  over.abort()
  const cutShort = await sending
  if (unasked && cutShort) fail('the server closed before all the input was sent')
  if (terminal.interrupted && cutShort && !listens) fail('interrupted before all the input was sent')
  if (unasked && wanted && wanted !== Infinity) fail(`the server closed with ${wanted} of the messages still to come`)
  process.stdin.destroy()
  await queue.close().catch(fail)
}

/** Posts the input until it ends or `signal` aborts. Returns whether some was left unsent. */
async function send(queue: Communicator, { command, flags }: Request, signal: AbortSignal): Promise<boolean> {
  const splitter = new Splitter(flags)
  const forward = async (chunk: Buffer | null): Promise<void> => {
    for (const message of splitter.take(chunk)) {
      // A broadcast to nobody would be lost.
      while (command === 'listen' && queue.peers.length === 0) await once(queue, 'join', { signal })
      signal.throwIfAborted()
      if (!queue.post(message)) await queue.writable({ signal })
    }
  }
  onAbort(signal, () => timeout(() => process.stdin.destroy(), LAST_INPUT).unref())
  try {
    for await (const chunk of process.stdin) await forward(chunk as Buffer)
    await forward(null)
    return false
  } catch (error) {
    if (!signal.aborted) throw error
    return (error as NodeJS.ErrnoException).code !== 'ERR_STREAM_PREMATURE_CLOSE'
  }
}

/** Prints messages until the queue ends, and calls `enough` after `--count` of them. Returns how many it still wanted. */
async function receive(queue: Communicator, request: Request, terminal: Terminal, enough: () => void): Promise<number> {
  let wanted = request.count ?? Infinity
  for await (const first of queue) {
    if (wanted === 0) continue
    const messages = [first]
    try {
      for (let next; messages.length < Math.min(wanted, 1000) && (next = queue.tryGet());) messages.push(next)
    } catch (error) {
      terminal.note(error)
    }
    await terminal.print(...messages.map(({ data }) => format(data, request.flags, process.stdout.isTTY)))
    if ((wanted -= messages.length) === 0) enough()
  }
  return wanted
}

/** With the port that it got, and without a broker's password. */
function urlOf({ address }: Communicator, { url }: Request): string {
  const scheme = url.slice(0, url.indexOf(':')).toLowerCase()
  return scheme === 'ipc' ? url : `${scheme}://${hostAndPort(address?.host, address?.port)}`
}
