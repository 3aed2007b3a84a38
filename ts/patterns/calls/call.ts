import { MAX_DELAY, type Timer } from '../../base/clock.ts'
import type { NetQueueError } from '../../base/errors.ts'
import type { Node } from '../../base/list.ts'
import { checkCall } from '../../queue/calls.ts'
import { peerId } from '../checks.ts'
import type { Peer } from '../peer.ts'
import type { CallOptions } from './types.ts'

export type Outcome = NonNullable<NetQueueError['outcome']>

/** Why a peer has not run a call. `cancelled` is the exception: it says only that the call's slot is free. */
export const Refusal = { busy: 1, absent: 2, late: 3, undecodable: 4, cancelled: 5 } as const

export interface CallSettings {
  /** Empty for any peer. */
  readonly to: string
  readonly timeout: number
  readonly signal: AbortSignal | undefined
  readonly attempts: number
  readonly backoff: NonNullable<CallOptions['backoff']>
}

export const DEFAULTS: CallSettings = { to: '', timeout: 30_000, signal: undefined, attempts: 1, backoff: 100 }
const OPTIONS = Object.keys(DEFAULTS)
const MAX_BACKOFF = 30_000

/** A call that has not settled. It waits in a line, is at a peer, or pauses before its next attempt. */
export class Call {
  readonly name: string
  readonly input: unknown
  readonly settings: CallSettings
  /** Calls that wait are sent in this order. */
  readonly order: number
  readonly deadline: number
  readonly promise: Promise<unknown>
  resolve!: (result: unknown) => void
  reject!: (reason: unknown) => void
  settled = false
  /** The attempts that are over, and the error of the last. */
  attempts = 0
  failure: NetQueueError | undefined = undefined
  /** What those attempts amount to. */
  outcome: Outcome = 'not-run'
  /** Some peer has served its name. */
  offered = false
  place: Node<Call> | undefined = undefined
  flight: Attempt | undefined = undefined
  pause: Timer | undefined = undefined
  expiry: Node<Call> | undefined = undefined
  unwatch: (() => void) | undefined = undefined

  constructor(name: string, input: unknown, settings: CallSettings, order: number, now: number) {
    this.name = name
    this.input = input
    this.settings = settings
    this.order = order
    this.deadline = now + settings.timeout
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
  }

  /** The pause before the next attempt. A function of the application's may throw. */
  backoff(): number {
    const { backoff } = this.settings
    if (typeof backoff === 'number')
      return Math.min(backoff * 2 ** Math.min(this.attempts - 1, 30), Math.max(backoff, MAX_BACKOFF))
    return checkNumber('the result of backoff', backoff(this.attempts), 0)
  }
}

/** A call at one peer. */
export interface Attempt {
  readonly id: number
  readonly peer: Peer
  /** Undefined once the call has gone on without it. */
  call: Call | undefined
}

export function resolveCall(options: CallOptions | undefined, defaults: CallSettings): CallSettings {
  if (options === undefined) return defaults
  if (typeof options !== 'object') throw new TypeError('a call takes one input, and its options must be an object')
  checkCall(options, OPTIONS)
  const { to, signal = defaults.signal, timeout = defaults.timeout } = options
  const { attempts = defaults.attempts, backoff = defaults.backoff } = options
  if (timeout !== Infinity) checkNumber('timeout', timeout, 1)
  if (attempts !== Infinity && !Number.isInteger(checkNumber('attempts', attempts, 1)))
    throw new RangeError(`attempts must be an integer, not ${attempts}`)
  if (typeof backoff !== 'function') checkNumber('backoff', backoff, 0)
  return { to: to === undefined ? defaults.to : peerId(to), timeout, signal, attempts, backoff }
}

function checkNumber(name: string, value: unknown, least: number): number {
  if (typeof value !== 'number')
    throw new TypeError(`${name} must be a number, not ${value === null ? value : typeof value}`)
  if (value >= least && value <= MAX_DELAY) return value
  throw new RangeError(`${name} must be from ${least} to ${MAX_DELAY}, not ${value}`)
}
