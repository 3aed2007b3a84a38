// A value arrives whole or is refused, and an error of any class arrives.
import { setTimeout as sleep } from 'node:timers/promises'
import { inherits } from 'node:util'
import { runInNewContext } from 'node:vm'
import test from 'ava'
import { ConnectionError } from '../../ts/base/errors.ts'
import { Stream } from '../../ts/base/stream.ts'
import { NdArray, pickle } from '../../ts/serializers/pickle/index.ts'
import { structured } from '../../ts/serializers/structured/index.ts'
import { flatten, loadWhole } from './paths.ts'
import { HttpError, shrunk } from './values.ts'

const copy = (value, serializer = structured()) => loadWhole(serializer, flatten(serializer.dump(value)))
const gist = (e) => (e?.stack ? [e.name, e.message, e.code, e.stack, gist(e.cause), e.errors?.map(gist)] : e)

class Refusal extends RangeError {
  #details = { limit: 3 }
  override get name() {
    return 'Refusal'
  }
  get details() {
    return this.#details
  }
  get inapplicable() {
    throw new Error('not for this one')
  }
  explain() {}
}
Object.assign(Refusal.prototype, { code: 'E_REFUSED', status: 429 })

function Legacy(message) {
  Error.captureStackTrace(Object.assign(this, { message, name: 'Legacy' }))
}
inherits(Legacy, Error)

test('an error of any class arrives as the standard class that it extends', async (t) => {
  const foreign = runInNewContext("new (class extends TypeError { get code() { return 7 } })('m')")
  for (const [error, Base] of [
    [new Refusal('m', { cause: new HttpError('inner') }), RangeError],
    [new Legacy('m'), Error],
    [AbortSignal.abort().reason, Error],
    [await sleep(1, 0, { signal: AbortSignal.abort() }).catch((error) => error), Error],
    [new ConnectionError('CLOSED', 'm'), Error],
    [new WebAssembly.CompileError('m'), Error],
    [new (class extends AggregateError {})([new Refusal('inner')], 'm'), AggregateError],
    [Object.defineProperty(new Error('m'), 'toString', { value: () => '' }), Error],
    [foreign, TypeError],
  ]) {
    // A reader that knows only the standard classes.
    const back = copy(error)
    t.is(Object.getPrototypeOf(back), Base.prototype)
    t.deepEqual(gist(back), gist(error))
    t.deepEqual(Object.keys(back), Object.keys(error))
  }
})

test("an error brings its class's data, but no methods or constants", (t) => {
  const error = new Refusal('m')
  error.cause = error
  const back = copy(error)
  t.deepEqual([back.details, back.status, 'explain' in back], [{ limit: 3 }, 429, false])
  t.is(back.cause, back)
  t.false('ABORT_ERR' in copy(AbortSignal.abort().reason))
})

test('a subclass of a registered error arrives as that class', (t) => {
  t.true(copy(new (class extends HttpError {})('m'), structured({ classes: [HttpError] })) instanceof HttpError)
})

test('pickle refuses subclasses and added properties, as values and as keys', (t) => {
  const makers = [[Array], [Map], [Set], [Date, 0], [ArrayBuffer, 1], [DataView, new ArrayBuffer(1)]]
  makers.push([NdArray, { data: new Int8Array(1) }])
  const refused = (value, message) => {
    for (const holder of [value, { value }, new Set([value]), new Map([[[value], 0]])]) {
      t.throws(() => pickle().dump(holder), { code: 'ENCODE', message })
    }
  }
  for (const [Base, ...args] of [...makers, [Uint8Array, 1], [Float32Array, 1]]) {
    refused(new (class Tagged extends Base {})(...args), /an instance of Tagged/)
  }
  for (const [Base, ...args] of makers) refused(Object.assign(new Base(...args), { unit: 'K' }), /property .unit/)
  refused(Object.assign([1], { 2: 3, unit: 'K' }), /property .unit/)
  refused(Object.create(Object.assign(Object.create(null), { inherited: 1 })), /unnamed prototype/)
  refused(shrunk(), /has shrunk/)
  t.deepEqual(copy(Object.assign(Object.create(Object.create(null)), { a: 1 }), pickle()), { a: 1 })
})

test('pickle refuses a value whose getter takes away a buffer already passed', (t) => {
  const data = new Uint8Array(20_000)
  const value = {
    data,
    get later() {
      return structuredClone(data.buffer, { transfer: [data.buffer] }).byteLength
    },
  }
  t.throws(() => pickle().dump(value), { code: 'ENCODE', message: /transferred or resized/ })
})

test("loaded bytes are never views of Node's shared pool", (t) => {
  for (const serializer of [structured(), pickle()]) {
    for (const other of [0, 'x'.repeat(600), new Uint8Array(2000)]) {
      const pools = [Buffer.allocUnsafe(1).buffer]
      const dump = serializer.dump([other, Uint8Array.of(1, 2, 3)])
      const [, bytes] = serializer.load(dump instanceof Stream ? dump : new Stream([dump]))
      t.false([...pools, Buffer.allocUnsafe(1).buffer].includes(bytes.buffer))
    }
  }
})
