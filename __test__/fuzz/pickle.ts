// Fuzzes the pickle reader: node --import=tsx __test__/fuzz/pickle.ts SECONDS [SEED]
import assert from 'node:assert/strict'
import { NetQueueError } from '../../ts/base/errors.ts'
import { Op } from '../../ts/serializers/pickle/opcodes.ts'
import { dump, load } from '../python/codec.ts'
import { expected, recorded } from '../python/samples.ts'
import { main, type Target } from './driver.ts'

/** From NumPy 2.4, which stores the axes of a permuted array as NumPy 1 did not. */
const PERMUTED = Buffer.from(
  '8005958c000000000000008c136e756d70792e5f636f72652e6e756d65726963948c0b5f66726f6d62756666657294939428960c000000' +
    '00000000000102030405060708090a0b948c056e756d7079948c0564747970659493948c02753194898887945294284b038c017c944e4e' +
    '4e4affffffff4affffffff4b007494624b024b034b0287948c014b944b014b024b008794749452942e',
  'hex',
)

const WORDS = ['builtins', 'set', 'bytearray', 'getattr', 'numpy', 'dtype', 'ndarray', '__proto__', 'int', 'latin1']
const CODES = ['b1', 'i2', 'u8', 'f2', 'f4', 'c8', 'c16', 'O8', '>', '<', 'C', 'F', 'K']

/** With the frame's length set to 0, an edit that shortens the pickle is not refused at its first opcode. */
function unframed(bytes: Uint8Array): Uint8Array {
  return bytes[2] === Op.FRAME ? new Uint8Array(bytes).fill(0, 3, 11) : bytes
}

/** The label of an error that the serializer meant to throw. One with a cause came from the runtime, and is a bug. */
function refusal(error: unknown, code: string): string {
  if (!(error instanceof NetQueueError) || error.code !== code || error.cause !== undefined) throw error
  return error.message.replace(/".*"|\[.*\]|0x\w+|\d+/gs, '')
}

export const target: Target = {
  name: 'pickle',
  seeds: () => [...recorded.map(({ bytes }) => bytes), PERMUTED, ...Object.values(expected).map(dump)].map(unframed),
  tokens: [
    ...Object.values(Op).map((op) => Uint8Array.of(op)),
    ...Array.from({ length: 16 }, (_, index) => Uint8Array.of(Op.BINGET, index)),
    ...[...WORDS, ...CODES].map((word) => Uint8Array.of(Op.SHORT_BINUNICODE, word.length, ...Buffer.from(word))),
  ],
  run(input) {
    const before = input.slice()
    let value: unknown
    try {
      value = load(input)
    } catch (error) {
      return refusal(error, 'DECODE')
    }
    assert.deepEqual(input, before, 'loading changed the message')
    assert.deepEqual(Object.keys(Object.prototype), [])

    // What loads must survive another trip, unless Python could not have held it, like a dict that is a key.
    let again: Uint8Array
    try {
      again = dump(value)
    } catch (error) {
      return refusal(error, 'ENCODE')
    }
    assert.deepEqual(dump(load(again)), again)
    return `loaded ${again[11]} ${Math.clz32(again.length)}`
  },
}

main(import.meta.url, target)
