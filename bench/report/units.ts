// Also bundled into the report's page, so nothing here may need Node.

const DECIMAL = ['', 'k', 'M', 'G', 'T']
const BINARY = ['', 'Ki', 'Mi', 'Gi', 'Ti']
const FRACTIONS = ['', 'm', 'µ', 'n']

function digits(value: number): string {
  return String(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)))
}

function prefixed(value: number, base: number, prefixes: string[]): string {
  let step = 0
  for (; step < prefixes.length - 1 && value !== 0; step++) {
    if (base > 1 ? Math.abs(value) < base - 0.5 : Math.abs(value) >= 0.9995) break
    value /= base
  }
  return `${digits(value)} ${prefixes[step]}`
}

/** About three significant digits, with the prefix that suits the unit: `2 MiB`, `21.4 µs`, `1.5 M msg/s`. */
export function formatValue(value: number, unit = ''): string {
  if (unit === 'B' || unit === 'B/s') return prefixed(value, 1024, BINARY) + unit
  if (unit === 'bit/s') return prefixed(value, 1000, DECIMAL) + unit
  if (unit === 's') return prefixed(value, 1 / 1000, FRACTIONS) + unit
  if (unit === '×' || unit === '%') return digits(value) + unit
  if (unit.endsWith('/s')) return `${prefixed(value, 1000, DECIMAL).trimEnd()} ${unit}`
  return `${digits(value)} ${unit}`.trimEnd()
}
