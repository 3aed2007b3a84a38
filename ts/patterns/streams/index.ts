import type { Duplex } from 'node:stream'
import { Group } from '../../base/validate.ts'
import type { Communicator } from '../../queue/communicator.ts'
import { hubOf } from '../hub.ts'
import { checkName, isSignal, peerId } from '../checks.ts'
import { type Service, serviceOf } from '../service.ts'
import type { Acceptor, OpenStreamOptions, StreamContext } from './types.ts'

/**
 * Opens a stream of bytes to a peer that {@link acceptStreams} of this name. It can be written to at once. Each direction
 * has its own backpressure and its own end, and it survives broken links. `finish` means that the peer has all the bytes.
 *
 * It fails with `NO_HANDLER`, `UNSUPPORTED` or `QUEUE_FULL` if no peer takes it, with `REMOTE` or `CLOSED` if the other
 * side destroys it, and with what ends the session. One that is cut short never ends cleanly.
 *
 * @example
 * ```ts
 * await pipeline(createReadStream(path), openStream(queue, 'upload', { metadata: { path } }))
 * ```
 */
export function openStream(queue: Communicator<never, unknown>, name: string, options?: OpenStreamOptions): Duplex {
  const { streams } = hubOf(queue)
  checkName(name, "a stream's name")
  const group = new Group(options, '')
  const to = group.has('to') ? peerId(options?.to) : undefined
  const metadata = group.has('metadata') ? options?.metadata : undefined
  const signal = group.value('signal', isSignal, 'an AbortSignal')
  group.finish()
  return streams.open(name, to, metadata, signal)
}

/**
 * Takes the streams of this name that peers open. If `acceptor` throws or rejects, the stream fails on both sides. If its
 * promise resolves when it has read to the end and written nothing, its own direction is ended for it.
 *
 * @throws A `TypeError` for a name that is accepted already, a `RangeError` past 1 024 names, or `CLOSED`.
 * @example
 * ```ts
 * acceptStreams(queue, 'upload', (stream, { peer }) => pipeline(stream, createWriteStream(`${peer}.bin`)))
 * ```
 */
export function acceptStreams<Metadata = unknown>(
  queue: Communicator<never, unknown>,
  name: string,
  acceptor: (stream: Duplex, context: StreamContext<Metadata>) => unknown,
): Service {
  const { streams } = hubOf(queue)
  checkName(name, "a stream's name")
  if (typeof acceptor !== 'function') throw new TypeError('the acceptor must be a function')
  return serviceOf(streams.accept(name, acceptor as Acceptor))
}
