// The results format, version 1, shared by every suite. Fields may be added; none changes its meaning.

export const FORMAT = 'net-queue-bench'
export const VERSION = 1

/** One quantity, measured once a run. */
export interface Metric {
  /** `B`, `B/s`, `bit/s`, `s` and units that end in `/s` are printed with prefixes; any other as it is. */
  unit: string
  better: 'higher' | 'lower'
  samples: number[]
  median: number
  /** Half the distance between the quartiles, as a fraction of the median. */
  spread: number
}

/** One contender on one workload. */
export interface Row {
  /** The heading that it stands under in the report. */
  section: string
  workload: string
  contender: string
  /** `absent`: not installed. `failed`: an error, a wrong message or a hang. Both have a `note` and no metrics. */
  status: 'ok' | 'absent' | 'failed'
  note?: string
  /** The workload's settings, such as `size`. `about` describes it in words. */
  params?: Record<string, string | number | boolean>
  /** The first one is the headline, which the report draws as a bar. */
  metrics: Record<string, Metric>
}

/** A goal, and how the run did against it. */
export interface Target {
  name: string
  /** The goal in words, such as `≥ 2×`. */
  goal: string
  /** Absent when a row that it needs is not in the run. */
  value?: number
  /** The unit of `value`; `×` for a ratio. */
  unit: string
  holds?: boolean
  note?: string
}

export interface Axis {
  label: string
  /** Values that are not positive are left out of a logarithmic axis. */
  log?: boolean
  /** Ticks are printed in this unit, as in {@link Metric.unit}. */
  unit?: string
  /** Fixed ticks with their own text, as for percentiles. */
  ticks?: [value: number, text: string][]
}

interface Plot<Kind, Point> {
  kind: Kind
  section: string
  /** When runs are overlaid, charts of the same section, title and kind become one. */
  title: string
  x: Axis
  y: Axis
  series: { name: string; points: Point[] }[]
}

/** A plot of data that the rows do not hold, or hold in another shape. */
export type Chart =
  | Plot<'lines' | 'steps' | 'scatter', [x: number, y: number]>
  | Plot<'candles', [x: number, open: number, high: number, low: number, close: number]>

export interface Machine {
  cpu: string
  cores: number
  /** Bytes. */
  memory: number
  os: string
  node: string
}

/** One run of one suite. */
export interface Results {
  format: typeof FORMAT
  version: typeof VERSION
  /** Letters, digits and dashes: it names the files. */
  id: string
  suite: string
  /** ISO 8601. */
  started: string
  command: string
  machine: Machine
  rows: Row[]
  targets: Target[]
  charts: Chart[]
  /** Sentences that the reader needs, such as that hardware counters were unavailable. */
  notes: string[]
}

/** Parses a results file, refusing other JSON and later versions. */
export function parseResults(text: string): Results {
  const results = JSON.parse(text) as Partial<Results> | null
  if (results?.format !== FORMAT) throw new Error(`not a results file: "format" is not "${FORMAT}"`)
  if (results.version !== VERSION) {
    throw new Error(`the results have version ${results.version}, and this tool reads version ${VERSION}`)
  }
  for (const key of ['id', 'suite', 'started', 'command'] as const) {
    if (typeof results[key] !== 'string') throw new Error(`the results lack the text "${key}"`)
  }
  for (const key of ['rows', 'targets', 'charts', 'notes'] as const) {
    if (!Array.isArray(results[key])) throw new Error(`the results lack the list "${key}"`)
  }
  if (!results.machine) throw new Error('the results lack "machine"')
  return results as Results
}
