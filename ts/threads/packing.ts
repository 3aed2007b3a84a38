// Small values and errors as the payloads of records.
import { ConnectionError, type ErrorCode, NetQueueError } from '../base/errors.ts'

/** Causes nested deeper than this are left out. */
const MAX_DEPTH = 4

interface Flat {
  name: string
  message: string
  code?: string
  peer?: string
  cause?: Flat
  errors?: Flat[]
}

export function pack(value: unknown): Uint8Array[] {
  return [Buffer.from(JSON.stringify(value ?? null))]
}

export function unpack<T>({ buffer, byteOffset, length }: Uint8Array): T {
  return JSON.parse(Buffer.from(buffer, byteOffset, length).toString()) ?? undefined
}

/** A structured clone would lose the error's class, its code and its peer. */
export function packError(error: unknown): Uint8Array[] {
  return pack(flatten(error, 0))
}

export function unpackError(bytes: Uint8Array): Error {
  return revive(unpack(bytes))
}

function flatten(error: unknown, depth: number): Flat {
  if (!(error instanceof Error)) return { name: 'Error', message: String(error) }
  const { name, message, code, peer, cause } = error as NetQueueError
  const flat: Flat = { name, message, code: typeof code === 'string' ? code : undefined }
  if (error instanceof NetQueueError) flat.peer = peer
  if (depth === MAX_DEPTH) return flat
  if (cause !== undefined) flat.cause = flatten(cause, depth + 1)
  if (error instanceof AggregateError) flat.errors = error.errors.map((inner) => flatten(inner, depth + 1))
  return flat
}

function revive({ name, message, code, peer, cause, errors }: Flat): Error {
  const options = cause && { cause: revive(cause) }
  const Ours = [ConnectionError, NetQueueError].find((Kind) => Kind.prototype.name === name)
  if (Ours) return new Ours(code as ErrorCode, message, { ...options, peer })
  const Kind = [TypeError, RangeError, SyntaxError].find((Kind) => Kind.name === name) ?? Error
  const error = errors ? new AggregateError(errors.map(revive), message, options) : new Kind(message, options)
  return code === undefined ? error : Object.assign(error, { code })
}
