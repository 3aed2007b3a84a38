import test from 'ava'
import { Inbox } from '../../bench/network/end/endpoint.ts'
import { bytePayload, Checker, StreamChecker, objectPayload } from '../../bench/network/end/payload.ts'
import { arm } from '../../bench/network/end/phase.ts'

const copies = (payload, count) =>
  Array.from({ length: count }, (_, i) => structuredClone(payload.messages[i % payload.messages.length]))

function check(payload, messages, count, thorough = false) {
  const checker = new Checker(payload, count, thorough)
  return () => messages.forEach((message) => checker.check(message))
}

for (const [name, payload] of [
  ['bytes', bytePayload([16])],
  ['mixed sizes', bytePayload([256, 16, 1024, 16, 256, 64, 16])],
  ['objects', objectPayload()],
]) {
  const good = Array.from({ length: 2500 }, (_, i) => payload.messages[i % payload.messages.length])

  test(`${name}: the checker passes what was sent, and names a lost, repeated, swapped or extra message`, (t) => {
    t.notThrows(check(payload, good, 2500, true))
    t.throws(check(payload, good.toSpliced(1500, 1), 2500), { message: /message 1500 of 2500/ })
    t.throws(check(payload, good.toSpliced(100, 1024), 2500), { message: /message 100 of/ })
    t.throws(check(payload, good.toSpliced(7, 0, good[6]), 2500), { message: /message 7 of/ })
    t.throws(check(payload, good.toSpliced(3, 2, good[4], good[3]), 2500), { message: /message 3 of/ })
    t.throws(check(payload, good, 2499), { message: /more than the 2499/ })
  })
}

test('a wrong length or end is always seen, and a wrong middle in the sample or when thorough', (t) => {
  const payload = bytePayload([64])
  const spoiled = (index, spoil, thorough = false) => {
    const messages = payload.messages.slice(0, 300).map((message) => Uint8Array.from(message))
    messages[index] = spoil(messages[index])
    return check(payload, messages, 300, thorough)
  }
  const flip = (at) => (message) => message.with(at, message[at] ^ 1)
  const longer = (message) => Buffer.concat([message, message])
  for (const spoil of [flip(0), flip(63), longer]) t.throws(spoiled(5, spoil), { message: /message 5 of/ })
  t.throws(spoiled(126, flip(30)), { message: /message 126 of/ })
  t.throws(spoiled(5, flip(30), true), { message: /message 5 of/ })
})

test('a changed field of an object is seen', (t) => {
  const payload = objectPayload()
  const messages = copies(payload, 3)
  messages[2].symbol = 'other'
  t.throws(check(payload, messages, 3, true), { message: /message 2 of/ })
})

test('a huge message is checked at its marks', (t) => {
  const size = 2 ** 26 + 4096 * 12
  const payload = bytePayload([size, 16])
  const copy = Buffer.from(payload.messages[0])
  t.notThrows(check(payload, [copy], 1, true))
  copy.fill(0, 2 ** 24, 2 ** 25)
  t.throws(check(payload, [copy], 1, true), { message: /message 0 of/ })
})

test('a phase follows each sender apart, and ends only with the last message', async (t) => {
  const payload = bytePayload([16])
  const inbox = new Inbox()
  const phase = { pattern: 'up', count: 2, sizes: [16], thorough: false }
  let outcome
  const running = arm({ role: 'server', clients: 2 }, [inbox], payload, phase)().then((result) => (outcome = result))
  const [first, second] = payload.messages
  inbox.deliver(first, 'a')
  inbox.deliver(first, 'b')
  inbox.deliver(second, 'a')
  await new Promise(setImmediate)
  t.is(outcome, undefined)
  const before = Number(process.hrtime.bigint()) / 1e9
  inbox.deliver(second, 'b')
  await running
  t.true(outcome.received >= before)
  t.throws(() => inbox.deliver(first, 'a'), { message: /nobody sent/ })
})

test('a stream may be cut anywhere, and may lose or repeat nothing', (t) => {
  const payload = bytePayload([1000])
  const bytes = Buffer.concat(payload.messages.slice(0, 3))
  function follow(...ranges: [number, number][]): number {
    const checker = new StreamChecker(payload, false)
    for (const [start, end] of ranges) checker.check(bytes.subarray(start, end))
    return checker.seen
  }
  t.is(follow([0, 1], [1, 999], [999, 2500], [2500, 3000]), 3)
  t.is(follow([0, 2999]), 2)
  t.throws(() => follow([0, 1500], [1501, 3000]), { message: /message 1 of the stream is damaged/ })
  t.throws(() => follow([0, 1000], [0, 1000]), { message: /message 1 of the stream is damaged/ })
})
