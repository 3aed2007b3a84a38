// No package on npm does this job. The closest, pickleparser, only reads, knows nothing of NumPy and has no limits on
// depth, memo or size; jpickle and unpickle stop short of protocol 5.
import { inspect } from 'node:util'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import type { Stream } from '../../base/stream.ts'
import type { Serializer } from '../serializer.ts'
import { RESTRICTABLE, type Restrictable } from './globals.ts'
import { Reader } from './reader.ts'
import { Writer } from './writer.ts'

export { NdArray, type NdArrayData } from './ndarray.ts'

/** Options of {@link pickle}. */
export interface PickleOptions {
  /**
   * The only types that may be loaded besides Python's built-in ones: any of `'numpy.ndarray'`, `'numpy.generic'`
   * (scalars), `'uuid.UUID'`, `'datetime.datetime'` and `'collections.OrderedDict'`, or a module, such as `'numpy'`,
   * for all of its types among those. Default: all of them.
   */
  restrict?: readonly string[]
}

/**
 * The serializer for Python's pickle format, and the default with `wire: 'python'`. It writes protocol 5, and reads
 * protocols 2 to 5 as data: nothing that a pickle names is ever called.
 *
 * | Python | JavaScript |
 * |---|---|
 * | `None`, `bool`, `float`, `str` | null, boolean, number, string |
 * | `int` | number, or bigint from 2^53 on |
 * | `bytes`, `bytearray` | `Uint8Array` |
 * | `list`, `tuple`; `set`, `frozenset` | Array; Set |
 * | `dict`, `OrderedDict` | a plain object when all keys are strings, else Map |
 * | `uuid.UUID`, `datetime` | string, Date |
 * | NumPy arrays and scalars | {@link NdArray}; numbers |
 *
 * Any other value fails with `ENCODE`, and any other class or function with a `DECODE` error that names it.
 *
 * @throws `TypeError` for an unknown option, or an entry of `restrict` that is not a type which it reads.
 * @example
 * ```ts
 * const queue = createServer({ wire: 'python', serializer: pickle({ restrict: ['numpy'] }) })
 * ```
 */
export function pickle<Out = unknown, In = Out>(options: PickleOptions = {}): Serializer<Out, In> {
  const allowed = allowedBy(options)
  return {
    dump(value: Out): Stream {
      try {
        return new Writer().write(value)
      } catch (cause) {
        throw coded('ENCODE', 'Cannot pickle the value', cause)
      }
    },
    load(stream: Stream): In {
      try {
        return new Reader(stream.read(stream.nbytes), allowed).read() as In
      } catch (cause) {
        throw coded('DECODE', 'Cannot read the pickle', cause)
      }
    },
  }
}

/** Gives its code to what the runtime or a getter threw, such as the error for a string that is too long. */
function coded(code: 'ENCODE' | 'DECODE', what: string, cause: unknown): NetQueueError {
  if (cause instanceof NetQueueError && cause.code === code) return cause
  return new NetQueueError(code, `${what}: ${reasonOf(cause)}`, { cause })
}

function allowedBy(options: PickleOptions): ReadonlySet<Restrictable> {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`pickle: the options must be an object, not ${inspect(options)}`)
  }
  const { restrict = RESTRICTABLE, ...rest } = options
  for (const name of Object.keys(rest)) throw new TypeError(`pickle: unknown option ${name}`)
  if (!Array.isArray(restrict)) throw new TypeError(`pickle: restrict must be an array, not ${inspect(restrict)}`)
  return new Set(
    restrict.flatMap((entry: unknown) => {
      const matches = RESTRICTABLE.filter((type) => entry === type || entry === type.split('.')[0])
      if (matches.length > 0) return matches
      throw new TypeError(`pickle: restrict takes ${RESTRICTABLE.join(', ')} or their modules, not ${inspect(entry)}`)
    }),
  )
}
