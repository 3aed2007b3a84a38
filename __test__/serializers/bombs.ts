// Messages that take as much heap as they can for their length. As a program, it loads ever longer ones until each kind
// is refused: in a process with a small heap, an estimate that is too low ends it.

import { pathToFileURL } from 'node:url'
import { structured } from '../../ts/serializers/structured/index.ts'
import { fromHex, loadWhole } from './paths.ts'

function word(count: number): Buffer {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(count)
  return bytes
}

/** A message of `header`, which takes a 32-bit count, then `unit` again and again, its zero words made unique. */
export function repeated(header: string, unit: string, count: number, tag = ''): Buffer {
  const pattern = fromHex(unit.replace('####', '00000000'))
  const body = Buffer.alloc(pattern.length * count, pattern)
  const unique = unit.replaceAll(' ', '').indexOf('####') / 2
  for (let index = 0; unique >= 0 && index < count; index++) {
    for (let i = 0; i < 4; i++) body[index * pattern.length + unique + i] = 0x40 + ((index >> (6 * i)) & 63)
  }
  return Buffer.concat([fromHex(header), word(tag === '' ? count : count + 1), fromHex(tag), body])
}

const IN_ARRAY = {
  objects: '80',
  arrays: '90',
  strings: 'a8 6162636465 e282ac',
  'long strings': `d9 43 ${'61'.repeat(64)} e282ac`,
  bigints: 'd501 0001',
  shapes: '81 a4 #### 00',
  'long shapes': '84 a4 #### 00 a161 00 a162 00 a163 00',
  indices: '81 a4 31303030 00',
  'bare objects': '91 d40400',
  dates: '92 d40401 00',
  patterns: '94 d40402 a161 a0 00',
  maps: '91 d40403',
  sets: '91 d40404',
  errors: '92 d40405 a5 4572726f72',
  views: 'c400',
  buffers: 'd405 02',
  'copied views': 'c709 05 0b 0102030405060708 ',
}

const BOMBS: Record<string, (count: number) => Buffer> = {
  ...Object.fromEntries(
    Object.entries(IN_ARRAY).map(([name, unit]) => [name, (n: number) => repeated('14dd', unit, n)]),
  ),
  'numbered objects': (count) => repeated('16dd', '80', count),
  properties: (count) => repeated('14df', 'a4 #### ca3fc00000', count),
  members: (count) => repeated('14dd', 'a4 ####', count, 'd40404'),
  text: (count) => Buffer.alloc(1 + 3 + count * 64, 'a').fill('\x12€', 0, 4),
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) {
  for (const [name, bomb] of Object.entries(BOMBS)) {
    // Halving the step closes in on the longest message that is accepted.
    let accepted = 0
    for (let step = 2 ** 20; step >= 1 && step * 8 > accepted; step /= 2) {
      try {
        loadWhole(structured(), bomb(accepted + step))
        accepted += step
      } catch (error) {
        if (!/half of the heap/.test((error as Error).message)) throw error
      }
    }
    console.log(`${name}: ${accepted}`)
  }
}
