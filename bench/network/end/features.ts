// Calls, topics and byte streams, written once for every library that has them.
import type { Job, Outcome, Phase } from '../protocol.ts'
import { clock } from './clock.ts'
import type { Pacer } from './pacing.ts'
import { Checker, SAMPLE, StreamChecker, type Payload } from './payload.ts'
import { sendAll } from './phase.ts'
import { percentiles } from './requests.ts'

/** One library's server, or one of its clients. It has what the job's feature needs. */
export class FeatureEnd {
  /** The port that a server picked. */
  port?: number
  /** The driver passes it each call's input, published message, subscriber's answer or chunk of the stream. */
  handle: (message: unknown) => void = () => {
    throw new Error('a message arrived that nobody sent')
  }
  /** Calls the server's function, which returns its input. */
  call!: (input: unknown) => Promise<unknown>
  /** Sends bytes for the server to drop, and resolves once it has them. */
  bulk!: (bytes: Uint8Array) => Promise<unknown>
  /** Publishes, answers the publisher, or writes. Returns a promise when the caller has to wait before it sends more. */
  send!: (message: unknown) => Promise<unknown> | undefined
}

export type FeatureDriver = (job: Job) => Promise<FeatureEnd>
type Run = () => Promise<Outcome>

/** Hands what arrives to `step`, until that returns true. */
function until(end: FeatureEnd, step: (message: unknown) => boolean): Promise<Outcome> {
  return new Promise((resolve) => {
    end.handle = (message) => {
      if (step(message)) resolve({ received: clock() })
    }
  })
}

/** Calls may overtake each other, so each result is compared with its own input. */
function caller(end: FeatureEnd, payload: Payload, { thorough }: Phase): (index: number) => Promise<void> {
  return async (index) => {
    const place = index % payload.messages.length
    const result = await end.call(payload.messages[place])
    const right = thorough || index % SAMPLE === 0 ? payload.equals(result, place) : payload.resembles(result, place)
    if (!right) throw new Error(`call ${index} has a damaged result, or that of another call`)
  }
}

async function callWithin(call: (index: number) => Promise<void>, { count, window = 1 }: Phase): Promise<Outcome> {
  let next = 0
  const loops = Array.from({ length: window }, async () => {
    while (next < count) await call(next++)
  })
  await Promise.all(loops)
  return { received: clock() }
}

async function callPaced(call: (index: number) => Promise<void>, phase: Phase, pacer: Pacer): Promise<Outcome> {
  const [lateness, times] = [0, 1].map(() => new Float64Array(phase.count))
  const calls: Promise<unknown>[] = []
  const spun = await pacer.run(phase.perSecond!, phase.count, (due) => {
    const index = calls.length
    lateness[index] = performance.now() - due
    calls.push(call(index).then(() => (times[index] = performance.now() - due)))
  })
  await Promise.all(calls)
  return { received: clock(), spun, roundTrips: percentiles(times), lateness: percentiles(lateness) }
}

function besideBulk(end: FeatureEnd, size: number, run: Run): Run {
  const bytes = Buffer.alloc(size, 'bulk')
  return async () => {
    let [running, carried] = [true, 0]
    const loops = [0, 1].map(async () => {
      for (; running; carried += size) await end.bulk(bytes)
    })
    const outcome = { ...(await run()), carried }
    running = false
    await Promise.all(loops)
    return outcome
  }
}

function makeCalls(end: FeatureEnd, payload: Payload, phase: Phase, pacer?: Pacer): Run {
  const call = caller(end, payload, phase)
  if (!phase.perSecond) return () => callWithin(call, phase)
  const run = (): Promise<Outcome> => callPaced(call, phase, pacer!)
  return phase.bulk ? besideBulk(end, phase.bulk, run) : run
}

/** No library holds a publisher back, so it sends a further group when every subscriber has answered one. */
function publish(end: FeatureEnd, { messages }: Payload, phase: Phase, subscribers: number): Run {
  const { count, group = 1, window = 1 } = phase
  let sent = 0
  function sendGroups(groups: number): void {
    for (const last = Math.min(count, sent + groups * group); sent < last;)
      void end.send(messages[sent++ % messages.length])
  }
  const answers = new Uint32Array(count / group)
  const answered = until(end, (index) => {
    if (++answers[index as number] < subscribers) return false
    sendGroups(1)
    return index === answers.length - 1
  })
  return async () => {
    sendGroups(window)
    await answered
    return {}
  }
}

function subscribe(end: FeatureEnd, payload: Payload, { count, group = 1, thorough }: Phase): Promise<Outcome> {
  const checker = new Checker(payload, count, thorough)
  let seen = 0
  return until(end, (message) => {
    checker.check(message)
    if (++seen % group === 0) void end.send(seen / group - 1)
    return seen === count
  })
}

/** Starts receiving, and returns the function that does this end's sending and waits for the phase to end. */
export function armFeature(job: Job, ends: FeatureEnd[], payload: Payload, phase: Phase, pacer?: Pacer): Run {
  const [end] = ends
  const server = job.role === 'server'
  let receiving: Promise<Outcome>
  if (job.feature === 'calls') {
    if (!server) return makeCalls(end, payload, phase, pacer)
    let seen = 0
    receiving = until(end, () => ++seen === phase.count)
  } else if (job.feature === 'topics') {
    if (server) return publish(end, payload, phase, job.clients)
    receiving = Promise.all(ends.map((each) => subscribe(each, payload, phase))).then(() => ({ received: clock() }))
  } else {
    if (!server) return () => sendAll(end, payload, phase.count).then(() => ({}))
    const checker = new StreamChecker(payload as Payload<Uint8Array>, phase.thorough)
    receiving = until(end, (chunk) => {
      checker.check(chunk as Uint8Array)
      return checker.seen === phase.count
    })
  }
  return () => receiving
}
