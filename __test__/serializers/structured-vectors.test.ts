// Encoding version 1 is frozen. Add vectors freely, but never change one.

import test from 'ava'
import { readFileSync } from 'node:fs'
import { runInThisContext } from 'node:vm'
import { structured } from '../../ts/serializers/structured/index.ts'
import { flatten, fromHex, hex, loadWhole } from './paths.ts'
import { assertSame } from './same.ts'
import { Box, CLASSES, HttpError, Point, withoutStack } from './values.ts'

const vectors = JSON.parse(readFileSync(new URL('../vectors/structured-v1.json', import.meta.url), 'utf8'))
const serializer = structured({ classes: CLASSES })
const SCOPE = { Box, HttpError, Point, withoutStack }

const valueOf = (source) => runInThisContext(`({ ${Object.keys(SCOPE)} }) => (${source})`)(SCOPE)
const bytesOf = (text) => fromHex(text.replace(/(\w+)\*(\d+)/g, (_, unit, count) => unit.repeat(count)))

for (const vector of [...vectors.both, ...vectors.loadOnly]) {
  test(`${vector.value} is ${vector.hex}`, (t) => {
    const [value, message] = [valueOf(vector.value), bytesOf(vector.hex)]
    t.notThrows(() => assertSame(loadWhole(serializer, message), value))
    t.is(hex(flatten(serializer.dump(value))) === hex(message), vectors.both.includes(vector))
  })
}
