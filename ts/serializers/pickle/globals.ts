// Every name that a pickle may use. None is called: each has a recipe here that builds the same data.
import * as time from './datetime.ts'
import { quoted, refuse } from './limits.ts'
import * as numpy from './numpy.ts'
import { Container, Global, Part, type Recipe } from './values.ts'

/** @internal What `restrict` chooses among. */
export const RESTRICTABLE = [
  'collections.OrderedDict',
  'datetime.datetime',
  'numpy.generic',
  'numpy.ndarray',
  'uuid.UUID',
] as const

/** @internal */
export type Restrictable = (typeof RESTRICTABLE)[number]

class Uuid extends Part {
  readonly name = 'uuid.UUID'

  override build(state: unknown): void {
    const [key, value] = state instanceof Container && state.kind === 'dict' ? state.items : []
    const whole = typeof value === 'bigint' || Number.isSafeInteger(value) ? BigInt(value as bigint) : -1n
    if (key !== 'int' || whole < 0n || whole >= 1n << 128n) refuse('a uuid.UUID holds no 128-bit number')
    const digits = whole.toString(16).padStart(32, '0')
    this.value = digits.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
  }
}

const set: Recipe = ([members], budget) => {
  if (!(members instanceof Container) || members.kind !== 'list') return undefined
  budget.copy(members.items.length * 4)
  budget.values(members.items.length)
  return new Container('set', members.items.slice())
}

const bytes: Recipe = ([source = new Uint8Array(0)]) => {
  if (!(source instanceof Uint8Array)) return undefined
  // Python has one object for each single byte, which separate bytearrays must not share.
  return source.length === 1 ? source.slice() : source.subarray()
}

/** Protocol 2 has no opcode for bytes, and spells them as text. */
const encode: Recipe = ([text, encoding], budget) => {
  if (typeof text !== 'string' || encoding !== 'latin1') return undefined
  budget.copy(text.length)
  if (/[\u0100-\uffff]/.test(text)) return undefined
  const result = new Uint8Array(text.length)
  Buffer.from(result.buffer).write(text, 'latin1')
  return result
}

/** For a class that is only ever an argument. */
const never: Recipe = () => undefined

/** Each global, with the types that it serves. One that serves none in particular is always allowed. */
const KNOWN = new Map<string, { global: Global; serves: readonly Restrictable[] }>()

function define(name: string, recipe: Recipe, ...serves: Restrictable[]): void {
  KNOWN.set(name, { global: new Global(name, recipe), serves })
}

for (const builtins of ['builtins', '__builtin__']) {
  define(`${builtins}.set`, set)
  define(`${builtins}.frozenset`, set)
  define(`${builtins}.bytes`, bytes)
  define(`${builtins}.bytearray`, bytes)
  define(`${builtins}.getattr`, time.getattr, 'datetime.datetime')
}
define('_codecs.encode', encode)
define(
  'collections.OrderedDict',
  (args) => (args.length === 0 ? new Container('dict', []) : undefined),
  'collections.OrderedDict',
)
define('uuid.UUID', (args) => (args.length === 0 ? new Uuid() : undefined), 'uuid.UUID')
define('datetime.datetime', time.datetime, 'datetime.datetime')
define('datetime.timezone', time.timezone, 'datetime.datetime')
define('datetime.timedelta', time.timedelta, 'datetime.datetime')
define('zoneinfo.ZoneInfo', never, 'datetime.datetime')
define('numpy.ndarray', never, 'numpy.ndarray')
define('numpy.dtype', numpy.dtype, 'numpy.ndarray', 'numpy.generic')
// NumPy 2 renamed the module.
for (const core of ['numpy.core', 'numpy._core']) {
  define(`${core}.multiarray._reconstruct`, numpy.reconstruct, 'numpy.ndarray')
  define(`${core}.numeric._frombuffer`, numpy.fromBuffer, 'numpy.ndarray')
  define(`${core}.multiarray.scalar`, numpy.scalar, 'numpy.generic')
}

/** @internal The stand-in for a global, or a `DECODE` error that names it. */
export function lookUp(module: string, attribute: string, allowed: ReadonlySet<Restrictable>): Global {
  const name = `${module.slice(0, 256)}.${attribute.slice(0, 256)}`
  const known = KNOWN.get(name)
  if (known === undefined) refuse(`it names ${quoted(name)}, which is not a type that pickle() reads; send plain data`)
  const { global, serves } = known
  if (serves.length > 0 && !serves.some((type) => allowed.has(type))) {
    refuse(`it names ${quoted(name)}, and the restrict option does not list '${serves[0]}'`)
  }
  return global
}
