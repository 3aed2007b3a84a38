import type { Random } from '../support/random.ts'

/** Values at which length checks and integer widths tend to go wrong. */
const EDGES = [0n, 1n, ...[7n, 8n, 15n, 16n, 31n, 32n, 53n, 63n].flatMap((bit) => [(1n << bit) - 1n, 1n << bit]), -1n]

type Mutator = (input: Uint8Array, at: number, random: Random, donor: Uint8Array) => Uint8Array

function splice(input: Uint8Array, at: number, removed: number, inserted: ArrayLike<number>): Uint8Array {
  const tail = input.subarray(at + removed)
  const output = new Uint8Array(at + inserted.length + tail.length)
  output.set(input.subarray(0, at))
  output.set(inserted, at)
  output.set(tail, at + inserted.length)
  return output
}

function excerpt(input: Uint8Array, random: Random): Uint8Array {
  const start = random.int(input.length)
  return input.subarray(start, start + 1 + random.int(random.pick([4, 16, input.length])))
}

function edge(random: Random): Uint8Array {
  const word = Buffer.alloc(8)
  word.writeBigUInt64LE(BigInt.asUintN(64, random.pick(EDGES)))
  const bytes = word.subarray(0, random.pick([1, 2, 4, 7, 8]))
  return random.int(2) === 0 ? bytes : bytes.toReversed()
}

const MUTATORS: readonly Mutator[] = [
  (input, at, random) => splice(input, at, 1, [input[at] ^ (1 << random.int(8))]),
  (input, at, random) => splice(input, at, 1, [input[at] + random.int(9) - 4]),
  (input, at, random) => splice(input, at, 1, random.bytes(1)),
  (input, at, random) => splice(input, at, 0, random.bytes(1 + random.int(8))),
  (input, at, random) => splice(input, at, 1 + random.int(8), []),
  (input, at) => input.subarray(0, at),
  (input, at, random) => {
    const bytes = edge(random)
    return splice(input, at, bytes.length, bytes)
  },
  (input, at, random) => {
    const unit = input.subarray(at, at + 1 + random.int(8))
    return splice(input, at, 0, Buffer.alloc(unit.length << random.int(11), unit.length > 0 ? unit : 0))
  },
  (input, at, random, donor) => splice(input, at, random.int(2) * random.int(16), excerpt(donor, random)),
  (input, at, random, donor) => splice(input, at, random.pick([0, 1, donor.length]), donor),
]

/** One input of the corpus with a few random changes, some taken from other inputs or from `tokens`. */
export function mutate(random: Random, corpus: readonly Uint8Array[], tokens: readonly Uint8Array[] = []): Uint8Array {
  let input = random.pick(corpus)
  for (let changes = random.pick([1, 1, 1, 2, 2, 4, 8]); changes > 0; changes--) {
    const donor = random.pick(tokens.length > 0 && random.int(2) === 0 ? tokens : corpus)
    input = random.pick(MUTATORS)(input, random.int(input.length + 1), random, donor)
  }
  return input
}
