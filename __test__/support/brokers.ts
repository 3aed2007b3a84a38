// MQTT brokers for tests and benchmarks.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer, type AddressInfo, type Socket } from 'node:net'
import { userInfo } from 'node:os'
import { Aedes, type AedesOptions } from 'aedes'
import { findProgram, LOOPBACK, startDaemon, type Service } from './daemon.ts'

export interface MosquittoOptions {
  /** More lines for its configuration file. */
  config?: string[]
  /** Passwords by user name. With these, nobody else is admitted. */
  users?: Record<string, string>
  /** The text of its ACL file. */
  acl?: string
  /** PEM data. With `clientCa`, clients must present a certificate. */
  tls?: { key: string | Uint8Array; certificate: string | Uint8Array; clientCa?: string | Uint8Array }
}

export const hasMosquitto = (): boolean => findProgram('mosquitto') !== undefined

/** Mosquitto with its default limits, and with Nagle's algorithm off. */
export function startMosquitto({ config = [], users, acl, tls }: MosquittoOptions = {}): Promise<Service> {
  return startDaemon('mosquitto', (port, write) => {
    const lines = [
      `user ${userInfo().username}`,
      'set_tcp_nodelay true',
      `allow_anonymous ${users === undefined}`,
      `listener ${port} ${LOOPBACK}`,
      ...config,
    ]
    if (users) {
      const entries = Object.entries(users).map(([name, password]) => `${name}:${password}\n`)
      const file = write('passwords', entries.join(''))
      execFileSync('mosquitto_passwd', ['-U', file])
      lines.push(`password_file ${file}`)
    }
    if (acl !== undefined) lines.push(`acl_file ${write('acl', acl)}`)
    if (tls) lines.push(`keyfile ${write('key.pem', tls.key)}`, `certfile ${write('chain.pem', tls.certificate)}`)
    if (tls?.clientCa) lines.push(`cafile ${write('ca.pem', tls.clientCa)}`, 'require_certificate true')
    return ['-c', write('mosquitto.conf', lines.join('\n') + '\n')]
  })
}

export const hasNats = (): boolean => findProgram('nats-server') !== undefined

/** The MQTT listener of nats-server, which speaks MQTT 3.1.1 only. */
export function startNats(): Promise<Service> {
  return startDaemon('nats-server', (port, write, folder) => {
    const lines = [
      'server_name: test',
      `listen: "${LOOPBACK}:-1"`,
      `jetstream { store_dir: ${JSON.stringify(folder)} }`,
      `mqtt { listen: "${LOOPBACK}:${port}" }`,
    ]
    return ['-c', write('nats.conf', lines.join('\n') + '\n')]
  })
}

/** The aedes broker, in this process. It speaks MQTT 3.1.1 only. */
export async function startAedes(options: AedesOptions = {}): Promise<Service> {
  let port = 0
  let kill = async (): Promise<void> => {}
  async function start(): Promise<void> {
    const broker = await Aedes.createBroker(options)
    const sockets = new Set<Socket>()
    const server = createServer({ noDelay: true }, (socket) => {
      sockets.add(socket.on('close', () => sockets.delete(socket)))
      broker.handle(socket)
    })
    await once(server.listen(port, LOOPBACK), 'listening')
    port = (server.address() as AddressInfo).port
    kill = async () => {
      for (const socket of sockets) socket.destroy()
      await new Promise((resolve) => server.close(resolve))
      await new Promise<void>((resolve) => broker.close(resolve))
    }
  }
  await start()
  return { host: LOOPBACK, port, start, kill: () => kill(), stop: () => kill() }
}

/** Mosquitto if it is installed, otherwise aedes. */
export const startBroker = (): Promise<Service> => (hasMosquitto() ? startMosquitto() : startAedes())
