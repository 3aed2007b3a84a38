// The ways that a test's two sides can reach each other.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { ExecutionContext } from 'ava'
import { createCommunicator, type Communicator, type Options } from '../../ts/index.ts'
import { startBroker, startMosquitto } from '../support/brokers.ts'
import { freePort, type Service } from '../support/daemon.ts'
import { scratch } from '../support/scratch.ts'
import { python, type Program } from './python.ts'

type Purpose = 'server' | 'client'

export interface Way {
  readonly backend: 'tcp' | 'mqtt' | 'grpc'
  readonly engine?: 'native' | 'ts'
  readonly tls?: boolean
}

export const NATIVE: Way = { backend: 'tcp', engine: 'native' }
export const TS: Way = { backend: 'tcp', engine: 'ts' }
export const MQTT: Way = { backend: 'mqtt' }
export const GRPC: Way = { backend: 'grpc' }
export const WAYS = [NATIVE, TS, MQTT, GRPC]

export const title = ({ backend, engine, tls }: Way): string =>
  [backend, engine, tls && 'TLS'].filter(Boolean).join(' ')

/** One address, and both kinds of program at it. */
export class Route {
  /** The broker's, or the server's once there is one. */
  port = 0
  broker: Service | undefined
  readonly #t: ExecutionContext
  readonly #way: Way
  readonly #pem: { certificate: string; key: string } | undefined

  private constructor(t: ExecutionContext, way: Way) {
    this.#t = t
    this.#way = way
    if (way.tls) this.#pem = selfSigned(t)
  }

  static async open(t: ExecutionContext, way: Way): Promise<Route> {
    const route = new Route(t, way)
    if (way.backend !== 'mqtt') return route
    const pem = route.#pem
    const tls = pem && { certificate: readFileSync(pem.certificate), key: readFileSync(pem.key) }
    const broker = (route.broker = await (tls ? startMosquitto({ tls }) : startBroker()))
    t.teardown(() => broker.stop())
    route.port = broker.port
    return route
  }

  options(purpose: Purpose): Options {
    const { backend, engine } = this.#way
    const security = this.#hasKey(purpose) ? this.#pem : this.#pem && { certificate: this.#pem.certificate }
    return { backend, engine, port: this.port, security }
  }

  client(options: Options = {}): Communicator {
    return this.#create('client', options)
  }

  async server(options: Options = {}): Promise<Communicator> {
    const server = this.#create('server', options)
    await server.ready
    this.port = server.address!.port
    return server
  }

  /** Starts peer.py in this role, and resolves once it has its communicator. */
  async python(purpose: Purpose, role: string): Promise<Program> {
    // The Python package does not tell which port it was given for 0.
    this.port ||= await freePort()
    const backend = this.#way.backend === 'grpc' ? 'gprc' : this.#way.backend
    const pem = this.#pem ? [this.#pem.certificate, ...(this.#hasKey(purpose) ? [this.#pem.key] : [])] : []
    const program = python(this.#t, 'peer.py', role, backend, purpose, this.port, ...pem)
    await program.printed(/ready/)
    return program
  }

  #hasKey(purpose: Purpose): boolean {
    return purpose === 'server' && this.#way.backend !== 'mqtt'
  }

  #create(purpose: Purpose, options: Options): Communicator {
    const queue = createCommunicator({ purpose, wire: 'python', ...this.options(purpose), ...options })
    this.#t.teardown(() => queue.destroy())
    return queue
  }
}

/** A certificate as the Python package's users make theirs. */
function selfSigned(t: ExecutionContext): { certificate: string; key: string } {
  const folder = scratch(t)
  const [certificate, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'.split(' ')
  execFileSync('openssl', [...request, '-out', certificate, '-keyout', key], { stdio: 'pipe' })
  return { certificate, key }
}
