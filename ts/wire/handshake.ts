// The three frames that can open a link. Each is one JSON object, whose unknown fields are skipped.
import { ConnectionError, type ErrorCode, NetQueueError } from '../base/errors.ts'
import { UUID } from '../base/uuid.ts'
import type { Limits } from './credit.ts'

export const WIRE_VERSION = 1
export const MIN_KEEP_ALIVE = 10
/** In characters. */
export const MAX_PEER_NAME = 128
const TOKEN = /^[\w-]{16,64}$/
const REFUSAL_CODES: readonly ErrorCode[] = [
  'CONNECT',
  'SESSION_LOST',
  'TLS',
  'UNAUTHORIZED',
  'DUPLICATE_ID',
  'PROTOCOL',
  'EVICTED',
]
const REASON_LENGTH = 500

/** How far a receiver has got: whole messages, and bytes of the next. */
export interface Position {
  readonly received: number
  readonly offset: number
}

/** What each side says of itself. */
export interface Greeting extends Limits, Position {
  readonly version: number
  readonly id: string
  readonly keepAlive: number
  /** It knows channels, `room` in an acknowledgement, and draining. */
  readonly extended: boolean
  readonly name: string | undefined
}

export interface Hello extends Greeting {
  /** Made up by the client for its lifetime. It proves a resume. */
  readonly secret: string
  /** Grows with each hello, so that one which was delayed can be told from the latest. */
  readonly attempt: number
  /** The session to resume. */
  readonly session: string | undefined
  /** The client wants that session or none. */
  readonly resumeOnly: boolean
  /** The client moves to a new session when its server drains, and says when it has. */
  readonly follows: boolean
  readonly credentials: string | undefined
}

export interface Welcome extends Greeting {
  /** The session that the link now carries. Both positions are 0 unless it is the one that the hello named. */
  readonly session: string
}

export interface Refusal {
  readonly code: ErrorCode
  readonly reason: string
  /** A later attempt may succeed. */
  readonly retry: boolean
}

/** An unlimited limit becomes `null`. */
export function encodeOpening(opening: Hello | Welcome | Refusal): Uint8Array[] {
  // Not `Buffer.from`, which would leave the secrets in Node's shared pool.
  return [new TextEncoder().encode(JSON.stringify(opening))]
}

export function decodeHello(payload: Uint8Array, remote: string): Hello {
  const fields = new Fields(payload, remote)
  // With a spread, Node 20 gives each hello a hidden class of its own, and its session keeps that.
  return Object.assign(fields.greeting(), {
    secret: fields.text('secret', TOKEN),
    attempt: fields.integer('attempt', 0),
    session: fields.has('session') ? fields.text('session', TOKEN) : undefined,
    resumeOnly: fields.flag('resumeOnly'),
    follows: fields.flag('follows'),
    credentials: fields.has('credentials') ? fields.text('credentials') : undefined,
  })
}

export function decodeWelcome(payload: Uint8Array, remote: string): Welcome {
  const fields = new Fields(payload, remote)
  const welcome = { ...fields.greeting(), session: fields.text('session', TOKEN) }
  if (welcome.version > WIRE_VERSION) throw fields.malformed('version')
  return welcome
}

export function decodeRefusal(payload: Uint8Array, remote: string): { error: NetQueueError; retry: boolean } {
  const fields = new Fields(payload, remote)
  const stated = fields.text('code')
  const code = REFUSAL_CODES.find((known) => known === stated) ?? 'CONNECT'
  const reason = fields
    .text('reason')
    .slice(0, REASON_LENGTH)
    .replace(/\p{Cc}/gu, ' ')
  return { error: new ConnectionError(code, `${remote} refused this client: ${reason}`), retry: fields.flag('retry') }
}

class Fields {
  private readonly values: Record<string, unknown>
  private readonly remote: string

  constructor(payload: Uint8Array, remote: string) {
    this.remote = remote
    let values: unknown
    try {
      values = JSON.parse(new TextDecoder().decode(payload))
    } catch {
      // The parser's own message quotes its input, which may hold credentials.
    }
    if (typeof values !== 'object' || values === null) throw this.malformed('JSON')
    this.values = values as Record<string, unknown>
  }

  greeting(): Greeting {
    return {
      version: this.integer('version', 1),
      id: this.text('id', UUID),
      messageSize: this.integer('messageSize', 1),
      split: this.flag('split'),
      queueSize: this.has('queueSize') ? this.integer('queueSize', 1) : Infinity,
      queueBytes: this.has('queueBytes') ? this.integer('queueBytes', 1) : Infinity,
      keepAlive: this.integer('keepAlive', MIN_KEEP_ALIVE),
      received: this.integer('received', 0),
      offset: this.integer('offset', 0),
      extended: this.flag('extended'),
      name: this.has('name') ? [...this.text('name').toWellFormed()].slice(0, MAX_PEER_NAME).join('') : undefined,
    }
  }

  has(name: string): boolean {
    return this.values[name] !== undefined && this.values[name] !== null
  }

  flag(name: string): boolean {
    return this.values[name] === true
  }

  integer(name: string, least: number): number {
    const value = this.values[name]
    if (typeof value !== 'number' || !Number.isSafeInteger(value) || value < least) throw this.malformed(name)
    return value
  }

  text(name: string, pattern?: RegExp): string {
    const value = this.values[name]
    if (typeof value !== 'string' || pattern?.test(value) === false) throw this.malformed(name)
    return value
  }

  malformed(what: string): NetQueueError {
    return new NetQueueError('PROTOCOL', `the handshake of ${this.remote} has no valid ${what}`)
  }
}
