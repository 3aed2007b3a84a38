// Programs that a contender needs beside its two ends.
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer, type AddressInfo } from 'node:net'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { findProgram, type Scope } from './child.ts'

export type Service = 'nats-server' | 'mosquitto' | 'iperf3' | 'sockperf'

export function scratch(scope: Scope): string {
  const directory = mkdtempSync(join(tmpdir(), 'net-queue-bench-'))
  scope.defer(() => rmSync(directory, { recursive: true, force: true }))
  return directory
}

function configuration(scope: Scope, lines: string[]): string {
  const path = join(scratch(scope), 'server.conf')
  writeFileSync(path, lines.join('\n') + '\n')
  return path
}

// Neither broker holds a publisher back, so each is allowed to queue what its subscriber has not yet read.
const ARGUMENTS: Record<Service, (scope: Scope, host: string, port: string) => string[]> = {
  'nats-server': (scope, host, port) => {
    const limits = configuration(scope, ['max_payload: 64MB', 'max_pending: 2GB', 'write_deadline: "60s"'])
    return ['-a', host, '-p', port, '-c', limits]
  },
  mosquitto: (scope, host, port) => {
    const limits = ['allow_anonymous true', 'max_queued_messages 0', 'set_tcp_nodelay true', 'log_type error']
    // In a user namespace it takes itself for root, and has no other user to change to.
    limits.push(`user ${userInfo().username}`)
    return ['-c', configuration(scope, [`listener ${port} ${host}`, ...limits])]
  },
  iperf3: (_, host, port) => ['--server', '--bind', host, '--port', port, '--interval', '0'],
  sockperf: (_, host, port) => ['server', '--tcp', '-i', host, '-p', port],
}

async function freePort(host: string): Promise<number> {
  const probe = createServer().listen(0, host)
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  return port
}

/** Resolves with its port once it accepts connections. */
export async function startService(scope: Scope, service: Service, host: string): Promise<number> {
  const port = await freePort(host)
  const command = [findProgram(service) ?? service, ...ARGUMENTS[service](scope, host, String(port))]
  const child = scope.start(command, { signal: 'SIGKILL' })
  while (child.alive) {
    const socket = connect(port, host)
    const accepted = await once(socket, 'connect').catch(() => undefined)
    socket.destroy()
    // After a success too: iperf3 and sockperf serve one client at a time, and have to see this one leave.
    await sleep(20)
    if (accepted) return port
  }
  throw await child.failure()
}

/** A fresh self-signed certificate for `localhost`. */
export async function makeCertificate(scope: Scope): Promise<{ key: string; certificate: string }> {
  const directory = scratch(scope)
  const [key, certificate] = [join(directory, 'key.pem'), join(directory, 'certificate.pem')]
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=localhost'
  const names = ['-addext', 'subjectAltName=DNS:localhost']
  await scope.start(['openssl', ...request.split(' '), ...names, '-keyout', key, '-out', certificate]).output()
  return { key: readFileSync(key, 'utf8'), certificate: readFileSync(certificate, 'utf8') }
}
