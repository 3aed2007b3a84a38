// What the machine can do with no JavaScript in the way, as other tools report it.
import type { Scope } from './child.ts'
import { ICEORYX2 } from './contenders.ts'
import type { Sample } from './metrics.ts'
import type { Workload } from './workloads.ts'

/** `reno` chooses the congestion control that the native engine uses inside one host. */
export async function iperf3(scope: Scope, host: string, port: number, reno: boolean): Promise<Sample> {
  const command = ['iperf3', '--client', host, '--port', String(port), '--time', '1', '--length', '1M', '--json']
  if (reno) command.push('--congestion', 'reno')
  const report = JSON.parse(await scope.start(command, { signal: 'SIGKILL' }).output()) as {
    error?: string
    end: { sum_received: { bits_per_second: number } }
  }
  if (report.error) throw new Error(`iperf3: ${report.error}`)
  return { bandwidth: report.end.sum_received.bits_per_second }
}

export async function sockperf(scope: Scope, host: string, port: number, size: number): Promise<Sample> {
  const command = ['sockperf', 'ping-pong', '--tcp', '-i', host, '-p', String(port), '-m', String(size)]
  const output = await scope.start([...command, '-t', '1', '--full-rtt'], { signal: 'SIGKILL' }).output()
  const percentile = (label: string): number => {
    const microseconds = Number.parseFloat(output.split(`percentile ${label} =`)[1])
    if (Number.isNaN(microseconds)) throw new Error(`sockperf printed no percentile ${label}`)
    return microseconds / 1e6
  }
  return { p50: percentile('50.000'), p99: percentile('99.000'), 'p99.9': percentile('99.900') }
}

export async function iceoryx2(scope: Scope, { pattern, sizes: [size] }: Workload, seconds: number): Promise<Sample> {
  if (pattern !== 'ping' && pattern !== 'up') throw new Error('iceoryx2 measures only round trips and one-way rates')
  const output = await scope.start([ICEORYX2, pattern, String(size), String(seconds)], { signal: 'SIGKILL' }).output()
  const { rate, p50, p99 } = JSON.parse(output) as Record<'rate' | 'p50' | 'p99', number>
  return pattern === 'ping' ? { p50, p99, rate } : { rate, bandwidth: 8 * size * rate }
}
