import { type Budget, quoted, refuse } from './limits.ts'
import { Global, Part, type Recipe } from './values.ts'

const DAY = 86_400_000

class Timedelta extends Part {
  readonly name = 'datetime.timedelta'
  readonly microseconds: number

  constructor(microseconds: number) {
    super()
    this.microseconds = microseconds
  }
}

/** Microseconds ahead of UTC when the zone's clocks read `wall`; `fold` picks the second of two such moments. */
type Offset = (wall: number, fold: boolean, budget: Budget) => number

class Zone extends Part {
  readonly name = 'datetime.tzinfo'
  readonly offset: Offset

  constructor(offset: Offset) {
    super()
    this.offset = offset
  }
}

/** By lower-case name. Only zones that exist get in, so it stays within a few hundred entries. */
const namedZones = new Map<string, Offset>()

function namedZone(timeZone: string): Offset {
  let format: Intl.DateTimeFormat
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' })
  } catch {
    refuse(`time zone ${quoted(timeZone)} is unknown here`)
  }
  const offsetAt = (time: number): number => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT(\D)(\d+):(\d+)(?::(\d+))?/.exec(format.format(time)) ?? []
    return (sign === '+' ? 1000 : -1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
  }
  return (wall, fold, budget) => {
    budget.zoned()
    const before = offsetAt(wall - DAY)
    const after = offsetAt(wall + DAY)
    if (before === after) return before * 1000
    // Near a change, a reading fits one offset; both if it is repeated, and neither if it is skipped.
    const early = offsetAt(wall - before) === before
    const late = offsetAt(wall - after) === after
    return ((early === late ? fold : late) ? after : before) * 1000
  }
}

/** @internal `timedelta(days, seconds, microseconds)`, which is read only as the offset of a time zone. */
export const timedelta: Recipe = (args) => {
  if (args.length !== 3 || !args.every(Number.isSafeInteger)) return undefined
  const [days, seconds, microseconds] = args as number[]
  return new Timedelta((days * 86_400 + seconds) * 1e6 + microseconds)
}

/** @internal `timezone(offset, name)` */
export const timezone: Recipe = ([offset]) =>
  offset instanceof Timedelta && Math.abs(offset.microseconds) < DAY * 1000
    ? new Zone(() => offset.microseconds)
    : undefined

const zoneInfo = new Global('zoneinfo.ZoneInfo', ([key]) => {
  if (typeof key !== 'string' || key.length > 64 || !/^[a-z][\w/+-]*$/i.test(key)) return undefined
  const offset = namedZones.get(key.toLowerCase()) ?? namedZone(key)
  namedZones.set(key.toLowerCase(), offset)
  return new Zone(offset)
})

/** @internal Python pickles a named zone as `getattr(ZoneInfo, '_unpickle')(key, cached)`. No other use is read. */
export const getattr: Recipe = ([owner, attribute]) =>
  owner instanceof Global && owner.name === zoneInfo.name && attribute === '_unpickle' ? zoneInfo : undefined

/** @internal `datetime(state, zone)`. One without a zone is taken to be in UTC. */
export const datetime: Recipe = ([state, zone], budget) => {
  if (!(state instanceof Uint8Array) || state.length !== 10) return undefined
  if (zone !== undefined && !(zone instanceof Zone)) return undefined
  const year = (state[0] << 8) | state[1]
  const month = (state[2] & 0x7f) - 1
  const microseconds = (state[7] << 16) | (state[8] << 8) | state[9]
  if (year < 1 || year > 9999 || state[4] > 23 || state[5] > 59 || state[6] > 59 || microseconds >= 1e6)
    return undefined
  const date = new Date(0)
  date.setUTCFullYear(year, month, state[3])
  if (date.getUTCMonth() !== month) return undefined
  const wall = date.setUTCHours(state[4], state[5], state[6])
  const offset = zone?.offset(wall, state[2] > 0x7f, budget) ?? 0
  date.setTime(wall + Math.floor((microseconds - offset) / 1000))
  return date
}

/** @internal The state that `datetime` takes, in UTC; undefined outside Python's years, 1 to 9999. */
export function datetimeState(date: Date): Buffer | undefined {
  const year = date.getUTCFullYear()
  if (!(year >= 1 && year <= 9999)) return undefined
  const state = Buffer.alloc(10)
  state.writeUInt16BE(year)
  state.set(
    [date.getUTCMonth() + 1, date.getUTCDate(), date.getUTCHours(), date.getUTCMinutes(), date.getUTCSeconds()],
    2,
  )
  state.writeUIntBE(date.getUTCMilliseconds() * 1000, 7, 3)
  return state
}
