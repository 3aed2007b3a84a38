import { metric, type Metric } from '../report/index.ts'

const METRICS = {
  rate: ['msg/s', 'higher'],
  bandwidth: ['bit/s', 'higher'],
  'bulk bandwidth': ['bit/s', 'higher'],
  p50: ['s', 'lower'],
  p99: ['s', 'lower'],
  'p99.9': ['s', 'lower'],
  'late p50': ['s', 'lower'],
  'late p99': ['s', 'lower'],
  time: ['s', 'lower'],
  operations: ['', 'higher'],
  CPU: ['%', 'lower'],
  'CPU per message': ['s', 'lower'],
  'peak RSS': ['B', 'lower'],
  'server RSS per peer': ['B', 'lower'],
  'RSS per client': ['B', 'lower'],
} as const

export type MetricName = keyof typeof METRICS

/** One run's figures. The first is the headline. */
export type Sample = Partial<Record<MetricName, number>>

export function summarize(samples: Sample[]): Record<string, Metric> {
  return Object.fromEntries(
    (Object.keys(samples[0]) as MetricName[]).map((name) => {
      const [unit, better] = METRICS[name]
      const values = samples.map((sample) => sample[name] ?? NaN)
      return [name, metric(unit, better, values)]
    }),
  )
}
