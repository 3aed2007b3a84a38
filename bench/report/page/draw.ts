// Runs in the report's page: draws each <figure> from the JSON inside it. uPlot writes labels as text, never as HTML.
import uPlot from 'uplot'
import type { Axis, Chart } from '../results.ts'
import { formatValue } from '../units.ts'
import type { Bars, Figure } from './figure.ts'

type Drawing = [options: Omit<uPlot.Options, 'width'>, data: uPlot.AlignedData]

const PALETTE = '#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #3f51b5 #7b3294 #8c510a #a6b727 #e7298a #17becf'
const HEIGHT = 320
const colours = new Map<string, string>()

/** A name keeps its colour throughout the page. */
function colour(name: string): string {
  const palette = PALETTE.split(' ')
  if (!colours.has(name)) colours.set(name, palette[colours.size % palette.length])
  return colours.get(name)!
}

function scale(axis: Axis, values: number[], padding = 0.04): uPlot.Scale {
  const shown = axis.log ? values.filter((value) => value > 0).map(Math.log10) : values
  const low = shown.reduce((a, b) => Math.min(a, b), shown[0] ?? 0)
  const high = shown.reduce((a, b) => Math.max(a, b), low)
  const margin = (high - low) * padding || 0.5
  const [min, max] = [low - margin, high + margin].map((value) => (axis.log ? 10 ** value : value))
  return { time: false, distr: axis.log ? 3 : 1, range: () => [min, max] }
}

/** Powers of ten (of four, for bytes), with steps in between on a short axis. */
function logTicks(min: number, max: number, unit?: string): number[] {
  const base = unit === 'B' ? 4 : 10
  const [first, last] = [min, max].map((value) => Math.floor(Math.log(value) / Math.log(base)))
  const steps = base === 10 && max / min < 300 ? [1, 2, 5] : [1]
  const stride = Math.ceil((last - first + 1) / 8)
  const ticks: number[] = []
  for (let power = last; power >= first; power -= stride) ticks.unshift(...steps.map((step) => step * base ** power))
  const inside = ticks.filter((tick) => tick >= min && tick <= max)
  return inside.length > 1 ? inside : [min, max]
}

function ruler({ label, log, unit, ticks }: Axis, upright: boolean): uPlot.Axis {
  const text = new Map(ticks)
  const axis: uPlot.Axis = {
    label,
    labelFont: '12px system-ui, sans-serif',
    size: upright ? 90 : 32,
    space: upright ? 36 : 90,
    filter: (_, splits) => splits,
    values: (_, splits) => splits.map((value) => text.get(value) ?? formatValue(value, unit)),
  }
  if (ticks) axis.splits = (_, __, min, max) => [...text.keys()].filter((value) => value >= min && value <= max)
  else if (log) axis.splits = (_, __, min, max) => logTicks(min, max, unit)
  return axis
}

function bars({ axis, bars }: Bars): Drawing {
  const ends = bars.flatMap((bar) => [bar.low, bar.high])
  const origin = axis.log ? Math.min(...bars.map((bar) => bar.value)) / 3 : 0
  const draw = (plot: uPlot): void => {
    const x = (value: number): number => plot.valToPos(Math.max(value, axis.log ? origin : -Infinity), 'x', true)
    const unit = devicePixelRatio
    bars.forEach(({ name, value, low, high }, index) => {
      const y = plot.valToPos(index, 'y', true)
      plot.ctx.fillStyle = colour(name)
      plot.ctx.fillRect(x(origin), y - 8 * unit, x(value) - x(origin), 16 * unit)
      plot.ctx.fillStyle = '#1c2128'
      plot.ctx.fillRect(x(low), y - unit / 2, x(high) - x(low), unit)
    })
  }
  const names: uPlot.Axis = {
    size: Math.min(300, 24 + 7 * Math.max(...bars.map((bar) => bar.name.length))),
    splits: () => bars.map((_, index) => index),
    values: () => bars.map((bar) => bar.name),
    grid: { show: false },
    space: 1,
  }
  const options: Drawing[0] = {
    height: 76 + 24 * bars.length,
    padding: [8, 40, 0, 0],
    scales: { x: scale(axis, [origin, ...ends], 0.01), y: { dir: -1, range: () => [-0.5, bars.length - 0.5] } },
    axes: [ruler(axis, false), names],
    series: [{}, { paths: () => null, points: { show: false } }],
    legend: { show: false },
    cursor: { show: false },
    hooks: { draw: [draw] },
  }
  return [options, [[1], [0]]]
}

/** Paints the points that uPlot has no series type for: many dots at one x, and candles. */
function paint(plot: uPlot, chart: Chart, index: number): void {
  const { ctx } = plot
  const unit = devicePixelRatio
  const x = (value: number): number => plot.valToPos(value, 'x', true)
  const y = (value: number): number => plot.valToPos(value, 'y', true)
  ctx.fillStyle = ctx.strokeStyle = colour(chart.series[index].name)
  ctx.lineWidth = unit
  if (chart.kind !== 'candles') {
    for (const [a, b] of chart.series[index].points) ctx.fillRect(x(a) - unit, y(b) - unit, 2.5 * unit, 2.5 * unit)
    return
  }
  const slots = Math.max(...chart.series.map((series) => series.points.length)) * chart.series.length
  const width = Math.min(12 * unit, (0.7 * plot.bbox.width) / slots)
  for (const [at, open, high, low, close] of chart.series[index].points) {
    const left = x(at) + (index - chart.series.length / 2) * width
    const body = [left, y(Math.max(open, close)), width * 0.85, Math.max(unit, Math.abs(y(open) - y(close)))] as const
    ctx.fillRect(left + body[2] / 2 - unit / 2, y(high), unit, y(low) - y(high))
    // A rising candle is hollow.
    if (close > open) ctx.clearRect(...body)
    else ctx.fillRect(...body)
    ctx.strokeRect(...body)
  }
}

function plotted(chart: Chart): Drawing {
  const painted = chart.kind === 'scatter' || chart.kind === 'candles'
  const visible = ([x, y]: number[]): boolean => (!chart.x.log || x > 0) && (!chart.y.log || y > 0)
  const points = chart.series.map((series) => (series.points as number[][]).filter(visible))
  const xs = points.flatMap((list) => list.map((point) => point[0]))
  const ys = points.flatMap((list) => list.flatMap((point) => point.slice(1)))
  const shared = painted || xs.length === 0 ? [xs[0] ?? 1] : [...new Set(xs)].sort((a, b) => a - b)
  const columns = points.map((list) => {
    const byX = new Map(list.map(([x, y]) => [x, y]))
    return shared.map((x) => byX.get(x) ?? null)
  })
  const reading = (axis: Axis) => (_: uPlot, value: number | null) =>
    value === null ? '' : formatValue(value, axis.unit)
  const series = chart.series.map(({ name }, index): uPlot.Series => {
    const common = { label: name, stroke: colour(name), width: 2, spanGaps: true, value: reading(chart.y) }
    if (painted) return { ...common, paths: () => null, points: { show: false } }
    const paths = chart.kind === 'steps' ? uPlot.paths.stepped!({ align: 1 }) : uPlot.paths.linear!()
    return { ...common, paths, points: { show: points[index].length <= 32, size: 5 } }
  })
  const options: Drawing[0] = {
    height: HEIGHT,
    padding: [12, 32, 0, 0],
    scales: { x: scale(chart.x, xs), y: scale(chart.y, ys) },
    axes: [ruler(chart.x, false), ruler(chart.y, true)],
    series: [{ label: chart.x.label, value: reading(chart.x) }, ...series],
    legend: { live: !painted },
    cursor: { show: !painted, drag: { x: false } },
    hooks: painted ? { drawSeries: [(plot, index) => paint(plot, chart, index - 1)] } : {},
  }
  return [options, [shared, ...columns]]
}

for (const element of document.querySelectorAll('figure')) {
  const figure = JSON.parse(element.textContent) as Figure
  const [options, data] = figure.kind === 'bars' ? bars(figure) : plotted(figure)
  const plot = new uPlot({ ...options, width: element.clientWidth }, data, element)
  addEventListener('resize', () => plot.setSize({ width: element.clientWidth, height: options.height }))
}
