// Gives every contender the same congestion control, by running the benchmark in a network namespace of its own.
// On loopback the native engine chooses Reno, which no other Node contender can, and BBR is much slower there.
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'

const SETTING = '/proc/sys/net/ipv4/tcp_congestion_control'
/** Set for the run inside the namespace. */
const INSIDE = 'NET_QUEUE_BENCH_NAMESPACE'
const PREPARE = `PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && echo reno > ${SETTING} && exec "$@"`

/** Repeats this command in a new namespace and returns its exit status, or undefined if it has to run here. */
export async function runInNamespace(): Promise<number | undefined> {
  if (process.platform !== 'linux' || process.env[INSIDE]) return undefined
  const user = process.getuid?.() === 0 ? [] : ['--map-root-user']
  const enter = [...user, '--net', 'sh', '-c', PREPARE, 'sh']
  if (spawnSync('unshare', [...enter, 'true']).status !== 0) return undefined
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)]
  const child = spawn('unshare', [...enter, ...command], { stdio: 'inherit', env: { ...process.env, [INSIDE]: '1' } })
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => child.kill(signal))
  const [status] = (await once(child, 'exit')) as [number | null]
  return status ?? 1
}

/** What the reader of a run on one machine has to know about congestion control. */
export function congestionNote(): string {
  if (process.env[INSIDE])
    return 'Every contender used Reno congestion control, in a network namespace made for the run.'
  const outside =
    'The run had no network namespace of its own, which takes Linux, unshare, ip and the right to make one.'
  const name = existsSync(SETTING) ? readFileSync(SETTING, 'utf8').trim() : undefined
  if (name === undefined || name === 'reno') return `${outside} Every contender used the system's congestion control.`
  return `${outside} The contenders were not on equal terms: native and iperf3 chose Reno, and the others used ${name}.`
}
