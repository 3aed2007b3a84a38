import { Buffer } from 'node:buffer'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import { Stream } from '../../base/stream.ts'
import { place } from '../binary.ts'
import { type Inline, type Serializer, withInline } from '../serializer.ts'
import { readUtf8, writeShortAscii, writeUtf8 } from '../utf8.ts'
import { Decoder } from './decoder.ts'
import { Encoder } from './encoder.ts'
import { attachAlone, Attachments, takeAlone } from './envelope.ts'
import * as format from './format.ts'
import { checkHeap } from './heap.ts'
import type { StructuredOptions } from './options.ts'
import { Registry } from './registry.ts'
import { bufferView } from './views.ts'
import { NO_BYTES } from './writer.ts'

export type { StructuredClass, StructuredCodec, StructuredOptions } from './options.ts'

const { FORM_BODY, FORM_BUFFER, FORM_STRING, FORM_UINT8ARRAY, HAS_ATTACHMENTS, HAS_REFERENCES, LONG_BYTES } = format
const BUFFER: unknown = Buffer.prototype
const UINT8ARRAY: unknown = Uint8Array.prototype

function undecodable(cause: unknown): NetQueueError {
  return new NetQueueError('DECODE', `structured() cannot load the message: ${reasonOf(cause)}`, { cause })
}

function hasAttachments(form: number | undefined): boolean {
  return form !== undefined && (form & ~HAS_REFERENCES) === (FORM_BODY | HAS_ATTACHMENTS)
}

/** The form of a plain `Buffer` or `Uint8Array`, and 0 for any other view. */
function byteForm(view: ArrayBufferView): number {
  // The optimizer reads the prototype off the object's shape, which it cannot do for `constructor` or `instanceof`.
  const prototype: unknown = Object.getPrototypeOf(view)
  return prototype === BUFFER ? FORM_BUFFER : prototype === UINT8ARRAY ? FORM_UINT8ARRAY : 0
}

function copyString(text: string, target: Uint8Array, offset: number, limit: number): number {
  if (text.length >= limit - offset || !writeShortAscii(text, target, offset + 1)) return -1
  target[offset] = FORM_STRING
  return offset + 1 + text.length
}

function writeString(text: string, target: Uint8Array, offset: number, limit: number): number | Uint8Array {
  const end = writeUtf8(text, target, offset + 1, limit)
  if (end >= 0) {
    target[offset] = FORM_STRING
    return end
  }
  const message = new Uint8Array(1 + Buffer.byteLength(text))
  message[0] = FORM_STRING
  writeUtf8(text, message, 1, message.length)
  return message
}

/** Chooses a message's form. Bytes and strings are handled on the spot; the rest goes to the encoder and decoder. */
class Forms implements Inline {
  readonly splittable = false
  private readonly registry: Registry
  private readonly allowsUint8Array: boolean
  private readonly allowsBuffer: boolean
  /** Absent while in use, so that a getter, `dump` or `load` that calls back in gets another. */
  private encoder: Encoder | undefined = undefined
  private decoder: Decoder | undefined = undefined

  constructor(registry: Registry) {
    this.registry = registry
    this.allowsUint8Array = registry.allows('Uint8Array')
    this.allowsBuffer = registry.allows('Buffer')
  }

  copy(value: unknown, target: Uint8Array, offset: number, limit: number): number {
    if (typeof value === 'string') return copyString(value, target, offset, limit)
    if (!ArrayBuffer.isView(value)) return -1
    const length = (value as Uint8Array).length
    const form = byteForm(value)
    if (form === 0 || length === 0 || length >= limit - offset || length >= LONG_BYTES) return -1
    target[offset] = form
    target.set(value as Uint8Array, offset + 1)
    return offset + 1 + length
  }

  write(value: unknown, target: Uint8Array, offset: number, limit: number): number | Stream | Uint8Array {
    const end = this.copy(value, target, offset, limit)
    if (end >= 0) return end
    if (typeof value === 'string' && value.isWellFormed()) return writeString(value, target, offset, limit)
    const form = ArrayBuffer.isView(value) ? byteForm(value) : 0
    const bytes = value as Uint8Array
    // An empty one may have been detached, which the encoder finds out.
    if (form === 0 || bytes.length === 0) return this.encode(value, target, offset, limit)
    if (bytes.length < LONG_BYTES) return new Stream([Uint8Array.of(form), bytes])
    return place(attachAlone(form - FORM_UINT8ARRAY, bytes), target, offset, limit)
  }

  view(source: Uint8Array, start: number, end: number, buffer: ArrayBufferLike, base: number): unknown {
    const plain = start < end && source[start] === FORM_BUFFER && this.allowsBuffer === true
    return plain ? bufferView(buffer, base + start + 1, end - start - 1) : undefined
  }

  read(source: Uint8Array, start: number, end: number, buffer: ArrayBufferLike, base: number): unknown {
    const form = start < end ? source[start] : -1
    const length = end - start - 1
    if (form === FORM_UINT8ARRAY && this.allowsUint8Array) return new Uint8Array(buffer, base + start + 1, length)
    if (form === FORM_BUFFER && this.allowsBuffer) return bufferView(buffer, base + start + 1, length)
    if (hasAttachments(form)) return this.load(new Stream([source.subarray(start, end)]))
    try {
      if ((form & ~HAS_REFERENCES) === FORM_BODY) return this.decode(form, source, start + 1, end, undefined)
      if (form !== FORM_STRING) this.refuse(form)
      checkHeap(2 * length)
      return readUtf8(source, start + 1, end)
    } catch (cause) {
      throw undecodable(cause)
    }
  }

  load(stream: Stream): unknown {
    const form = stream.peekChunk()?.[0] ?? -1
    let source: Uint8Array
    try {
      if (hasAttachments(form)) {
        const alone = this.allowsBuffer && this.allowsUint8Array ? takeAlone(stream) : undefined
        if (alone) return alone
        const attachments = new Attachments(stream)
        return this.decode(form, attachments.body, 0, attachments.body.length, attachments)
      }
      source = stream.read(format.within(stream.nbytes, format.MAX_BODY, 'bytes outside attachments'))
    } catch (cause) {
      throw undecodable(cause)
    }
    return this.read(source, 0, source.length, source.buffer, source.byteOffset)
  }

  private encode(value: unknown, target: Uint8Array, offset: number, limit: number): number | Stream | Uint8Array {
    const encoder = this.encoder ?? new Encoder(this.registry)
    this.encoder = undefined
    const result = encoder.encode(value, target, offset, limit)
    this.encoder = encoder
    return result
  }

  private decode(form: number, source: Uint8Array, start: number, end: number, rest: Attachments | undefined): unknown {
    const decoder = this.decoder ?? new Decoder(this.registry)
    this.decoder = undefined
    const value = decoder.body(form, source, start, end, rest)
    this.decoder = decoder
    return value
  }

  private refuse(form: number): never {
    if (form === FORM_UINT8ARRAY) this.registry.permit('Uint8Array')
    if (form === FORM_BUFFER) this.registry.permit('Buffer')
    const problem = form < 0 ? 'it is empty' : `its first byte, ${form}, is not of encoding version 1`
    throw new Error(`${problem}; both ends must use the same serializer`)
  }
}

/**
 * The default serializer. It carries JSON values, `undefined`, bigint, `Date`, `Map`, `Set`, `RegExp`, errors,
 * `ArrayBuffer`, `Buffer`, `DataView`, every typed array, shared and cyclic references, and the classes that you
 * register. Large binary values are sent in place and arrive as aligned views. Loading never runs a peer's code.
 *
 * A value that would not arrive as it was fails with `ENCODE`, naming its path and type. A message that is malformed,
 * over a limit or not allowed by `restrict` fails with `DECODE`. A bad option throws a `TypeError`.
 *
 * @example
 * ```ts
 * const serializer = structured({ classes: [Point], restrict: [Point, Float32Array] })
 * const queue = createClient({ serializer })
 * await queue.put({ origin: new Point(1, 2), weights: new Float32Array(1_000_000) })
 * ```
 */
export function structured<Out = unknown, In = Out>(options: StructuredOptions = {}): Serializer<Out, In> {
  const forms = new Forms(new Registry(options))
  const serializer: Serializer = {
    // No message is empty, so none fits in no room.
    dump: (value) => forms.write(value, NO_BYTES, 0, 0) as Stream | Uint8Array,
    load: (stream) => forms.load(stream),
  }
  return withInline(serializer, forms) as Serializer<Out, In>
}
