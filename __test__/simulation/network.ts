// A network in memory, whose links cut at any byte, stall, vanish or stay half-open.
import { Communicator } from '../../ts/queue/communicator.ts'
import { resolveSettings } from '../../ts/queue/settings.ts'
import { FramedLink } from '../../ts/transport/framed-link.ts'
import { connectFailed, linkBroke } from '../../ts/transport/link.ts'
import type { Pipe, PipeReader } from '../../ts/transport/pipe.ts'
import type { Random } from '../support/random.ts'
import type { FakeClock } from './clock.ts'

const FAULTS = ['cut', 'half-open', 'black hole', 'stall'] as const

class FakePipe implements Pipe {
  readonly remote = 'the other end'
  other!: FakePipe
  reader: PipeReader | undefined
  /** Nothing that it writes gets anywhere. */
  mute = false
  #network: Network
  #writes: { chunks: Uint8Array[]; done(): void }[] = []
  #inFlight: (Uint8Array | 'end')[] = []
  #arrival = 0
  #untilFault: number
  #pumping = false
  #paused = false
  #held: (Uint8Array | 'end')[] = []

  constructor(network: Network) {
    this.#network = network
    this.#untilFault = network.bytesUntilFault()
  }

  start(reader: PipeReader) {
    this.reader = reader
  }

  write(chunks: Uint8Array[], done: () => void) {
    this.#writes.push({ chunks: [...chunks], done })
    this.#schedule()
  }

  pause(paused: boolean) {
    this.#paused = paused
    if (!paused) this.#network.clock.soon(() => this.#hand())
  }

  end() {
    this.write([], () => this.#send('end'))
    // The link's own limit on this runs on the real clock.
    this.#network.clock.after(2000, () => this.reader?.ended())
  }

  destroy() {
    if (this.reader) this.#send('end')
    this.reader = undefined
    this.#writes = []
  }

  #schedule() {
    if (this.#pumping || this.#writes.length === 0) return
    this.#pumping = true
    this.#network.clock.after(this.#network.random.next(), () => {
      this.#pumping = false
      this.#pump()
      this.#schedule()
    })
  }

  /** Reads the sender's memory as late as a socket may, so that reusing it too early shows as damage. */
  #pump() {
    const [write] = this.#writes
    if (!write) return
    const { random } = this.#network
    let budget = Math.min(random.pick([1 + random.int(30), 1 + random.int(3000), 200_000, 200_000]), this.#untilFault)
    const parts = []
    while (budget > 0 && write.chunks.length > 0) {
      const part = write.chunks[0].subarray(0, budget)
      if (part.length === write.chunks[0].length) write.chunks.shift()
      else write.chunks[0] = write.chunks[0].subarray(budget)
      budget -= part.length
      this.#untilFault -= part.length
      parts.push(part)
    }
    if (parts.length > 0) this.#send(Buffer.concat(parts))
    if (write.chunks.length === 0) this.#writes.shift()!.done()
    if (this.#untilFault === 0) this.#fault()
  }

  #fault() {
    const { clock, random, faults } = this.#network
    const fault = random.pick(FAULTS)
    this.#untilFault = this.#network.bytesUntilFault()
    faults[fault]++
    if (fault === 'stall') return void (this.#arrival = clock.now() + random.int(600))
    this.mute = this.other.mute = true
    const told = fault === 'cut' ? [this, this.other] : fault === 'half-open' ? [random.pick([this, this.other])] : []
    for (const end of told)
      clock.after(random.int(20), () => end.reader?.ended(linkBroke(end.remote, new Error(fault))))
  }

  #send(item: Uint8Array | 'end') {
    if (this.mute) return
    const { clock, latency } = this.#network
    this.#inFlight.push(item)
    this.#arrival = Math.max(this.#arrival, clock.now() + latency)
    clock.after(this.#arrival - clock.now(), () => {
      this.other.#held.push(this.#inFlight.shift()!)
      this.other.#hand()
    })
  }

  #hand() {
    while (this.reader && !this.#paused && this.#held.length > 0) {
      const item = this.#held.shift()!
      if (item === 'end') this.reader.ended()
      else this.reader.data(item)
    }
  }
}

export class Network {
  readonly clock: FakeClock
  readonly random: Random
  readonly latency: number
  readonly faults = Object.fromEntries(FAULTS.map((fault) => [fault, 0]))
  /** Faults that links may still be given. */
  budget: number
  /** Who listens, by port. */
  #listeners = new Map<number, (pipe: Pipe) => void>()

  constructor(clock: FakeClock, random: Random) {
    this.clock = clock
    this.random = random
    this.latency = random.pick([0.1, 2, 15])
    this.budget = random.int(30)
  }

  bytesUntilFault(): number {
    if (this.budget-- <= 0) return Infinity
    return 1 + this.random.int(this.random.pick([400, 1500, 10_000, 100_000]))
  }

  /** The real communicator, on this network and this clock. A server listens on the first of the ports. */
  communicator(options, ports = [1]) {
    const settings = resolveSettings(options)
    const link = (pipe: Pipe) => new FramedLink(pipe, settings.connection)
    const route = (port: number) => {
      let listener
      const stopListening = () => void (this.#listeners.get(port) === listener && this.#listeners.delete(port))
      const transport = {
        listen: async (accept) => {
          this.#listeners.set(port, (listener = (pipe) => accept(link(pipe))))
          return { host: 'simulated', port }
        },
        connect: async () => {
          await this.clock.sleep(this.latency)
          const accept = this.#listeners.get(port)
          if (!accept) throw connectFailed('the server', Object.assign(new Error('refused'), { code: 'ECONNREFUSED' }))
          const [near, far] = [new FakePipe(this), new FakePipe(this)]
          near.other = far
          far.other = near
          accept(far)
          return link(near)
        },
        stopListening,
        close: async () => stopListening(),
      }
      return { address: { host: 'simulated', port }, transport }
    }
    return new Communicator(settings, { engine: 'ts', open: () => ports.map(route) }, this.clock)
  }
}
