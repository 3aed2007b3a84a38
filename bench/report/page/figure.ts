import type { Axis, Chart } from '../results.ts'

/** One horizontal bar a contender, with a whisker from `low` to `high`. */
export interface Bars {
  kind: 'bars'
  axis: Axis
  bars: { name: string; value: number; low: number; high: number }[]
}

/** What a `<figure>` of the page holds, as JSON. */
export type Figure = Bars | Chart
