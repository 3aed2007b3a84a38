// Sample classes and seeded random values for the structured serializer.

import type { StructuredOptions } from '../../ts/serializers/structured/index.ts'
import type { Random } from '../support/random.ts'

export class Point {
  x: unknown
  y: unknown

  constructor(x: unknown, y: unknown) {
    this.x = x
    this.y = y
  }
}

export class HttpError extends Error {
  status = 404
}

export class Box {
  readonly #content: unknown

  constructor(content: unknown) {
    this.#content = content
  }

  get content(): unknown {
    return this.#content
  }
}

export const CLASSES: StructuredOptions['classes'] = [
  Point,
  HttpError,
  { class: Box, name: 'box', dump: (box: Box) => box.content, load: (content) => new Box(content) },
]

export const TYPED_ARRAYS = [
  Uint8Array,
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
]

/** An error whose bytes do not depend on where it was made. */
export function withoutStack<T extends Error>(error: T): T {
  delete error.stack
  return error
}

function text(random: Random): string {
  const alphabet = random.pick(['abc', 'abc', 'k0129', 'aé', 'a€\ufffd\0', 'a😀'])
  const length = random.pick([random.int(14), random.int(14), random.int(40), 80 + random.int(200)])
  return Array.from({ length }, () => random.pick([...alphabet])).join('')
}

function number(random: Random): number {
  const magnitude = random.pick([2 ** random.int(55) + random.int(3) - 1, random.next() * 10 ** random.int(30)])
  return random.int(2) === 0 ? magnitude : 0 - magnitude
}

function several<T>(random: Random, depth: number, make: () => T): T[] {
  return Array.from({ length: random.int(depth === 1 ? 20 : 5) }, make)
}

/** A value of the kinds that MessagePack has by itself. */
export function plainValue(random: Random, depth: number): unknown {
  const inner = () => plainValue(random, depth - 1)
  return random.pick<() => unknown>([
    () => random.pick([null, true, false, Infinity, -Infinity]),
    () => number(random),
    () => text(random),
    () => BigInt.asIntN(64, BigInt(Math.trunc(number(random)))),
    () => (depth === 0 ? 0 : several(random, depth, inner)),
    () => (depth === 0 ? '' : Object.fromEntries(several(random, depth, () => [text(random), inner()]))),
  ])()
}

function binary(random: Random): unknown {
  const { buffer } = random.bytes(8 + 8 * random.pick([0, 1, 2, 5, 127, 128])) as Uint8Array<ArrayBuffer>
  const View = random.pick<new (buffer: ArrayBuffer, offset: number) => unknown>([...TYPED_ARRAYS, DataView])
  return random.pick([new View(buffer, 8), new View(buffer, 8), Buffer.from(buffer, 1 + random.int(7)), buffer])
}

/** Any value that `structured({ classes: CLASSES })` carries, with shared and cyclic references. */
export function anyValue(random: Random, depth: number, met: unknown[] = []): unknown {
  const inner = () => anyValue(random, depth - 1, met)
  const key = () => random.pick([text(random), text(random), '__proto__', 'constructor', '\udc00', '1000'])
  const keep = <T>(object: T) => met[met.push(object) - 1] as T
  const fill = (object: object) => {
    several(random, depth, () => Object.defineProperty(object, key(), { ...OPEN, value: inner() }))
    return object
  }
  const leaves = [
    () => plainValue(random, 0),
    () => random.pick([undefined, -0, NaN, `${text(random)}\ud800`, (-7n) ** BigInt(random.int(99))]),
    () => keep(random.pick([new Date(number(random)), /a(b)+\//giu])),
    () => keep(binary(random)),
    () => random.pick(met),
  ]
  const containers = [
    () => several(random, depth, inner),
    () => fill(keep({})),
    () => fill(keep(random.pick([Object.create(null), new Point(1, 2)]))),
    () => keep(new Map(several(random, depth, () => [inner(), inner()]))),
    () => keep(new Set(several(random, depth, inner))),
    () => keep(withoutStack(new (random.pick([Error, TypeError, HttpError]))(text(random), { cause: inner() }))),
    () => new Box(anyValue(random, depth - 1)),
  ]
  return random.pick<() => unknown>(depth > 0 && random.int(4) > 0 ? containers : leaves)()
}

const OPEN = { enumerable: true, writable: true, configurable: true }

/** A view that lies beyond the end of its buffer, and so claims to be empty. */
export function shrunk(): Uint8Array {
  const buffer = new ArrayBuffer(8, { maxByteLength: 8 })
  const view = new Uint8Array(buffer, 0, 8)
  buffer.resize(4)
  return view
}
