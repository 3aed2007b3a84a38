import type { Metric } from './results.ts'

/** The quantile `q`, from 0 to 1, of ascending values, interpolated between neighbours. */
export function quantile(sorted: ArrayLike<number>, q: number): number {
  if (sorted.length === 0) throw new RangeError('there are no samples')
  const position = (sorted.length - 1) * q
  const below = sorted[Math.floor(position)]
  return below + (sorted[Math.ceil(position)] - below) * (position % 1)
}

/** Summarizes one sample a run. */
export function metric(unit: string, better: Metric['better'], samples: number[]): Metric {
  if (!samples.every(Number.isFinite)) throw new RangeError(`a sample is not a finite number: ${samples.join(', ')}`)
  const sorted = Float64Array.from(samples).sort()
  const median = quantile(sorted, 0.5)
  const halfRange = (quantile(sorted, 0.75) - quantile(sorted, 0.25)) / 2
  return { unit, better, samples, median, spread: median === 0 ? 0 : halfRange / Math.abs(median) }
}

/** How many times better `ours` is than `theirs`, whichever way the metric points. */
export function advantage(ours: Metric, theirs: Metric): number {
  return ours.better === 'higher' ? ours.median / theirs.median : theirs.median / ours.median
}

/** Whether the medians lie further apart than the two spreads together. */
export function beyondNoise(a: Metric, b: Metric): boolean {
  return Math.abs(a.median - b.median) > Math.abs(a.median) * a.spread + Math.abs(b.median) * b.spread
}
