// A broker rarely says why it refuses something. These experiments, each on connections of its own, find out. They
// repeat the refusal beside a control that passes, so that loss, congestion or a restart is not taken for a rule.
import type { IClientOptions } from 'mqtt'
import { systemClock } from '../../base/clock.ts'
import type { Broker } from './broker.ts'
import { randomClientId } from './options.ts'
import { controlPiece, Kind, randomNonce, readHeader } from './piece.ts'

const ROUNDS = 6
/** How long a round waits for its last message. */
const ROUND_TIME = 2000
/** Which attempts are the control. It is irregular, because a balancer may alternate between a live and a dead broker. */
const CONTROLS = [true, true, false, false, false, true, false, true, true, false]

export type Open = (options: IClientOptions) => Broker

/** Runs `trial` on a new connection. If that breaks, the trial has shown nothing. */
async function attempt(
  open: Open,
  options: IClientOptions,
  trial: (broker: Broker) => Promise<boolean>,
): Promise<boolean> {
  let broker: Broker | undefined
  try {
    return await trial((broker = open(options)))
  } catch {
    return false
  } finally {
    broker?.close()
  }
}

const aside = (options: IClientOptions): IClientOptions => ({ ...options, clientId: randomClientId(), will: undefined })

/** Whether the broker always hangs up on a CONNECT packet with `options`, and always admits one with `control`. */
export async function hangsUpOnConnect(open: Open, options: IClientOptions, control: IClientOptions): Promise<boolean> {
  for (const isControl of CONTROLS) {
    const expected = (broker: Broker): Promise<boolean> =>
      broker.connected.then(
        () => isControl,
        () => !isControl && broker.hungUp,
      )
    if (!(await attempt(open, isControl ? control : options, expected))) return false
  }
  return true
}

/**
 * Whether the broker keeps a quiet connection, and hangs up on the mere start of a packet with `size` bytes. These few
 * bytes are no harder for a network to carry than the ones before them.
 */
export async function hangsUpOnSize(
  open: Open,
  options: IClientOptions,
  topic: string,
  size: number,
): Promise<boolean> {
  const start = [0x30]
  const properties = options.protocolVersion === 5 ? 1 : 0
  for (let rest = 2 + Buffer.byteLength(topic) + properties + size; rest > 0; rest >>= 7) {
    start.push((rest & 0x7f) | (rest > 0x7f ? 0x80 : 0))
  }
  const hangsUp = async (broker: Broker): Promise<boolean> => {
    const began = systemClock.now()
    await broker.connected
    const patience = 50 + 2 * (systemClock.now() - began)
    await broker.wait(patience)
    broker.writeRaw(Buffer.from(start))
    // Timers run before sockets are read, so after a stall the hang-up may be waiting.
    await broker
      .wait(patience)
      .then(() => broker.wait(1))
      .catch(() => {})
    const over = broker.failure !== undefined
    broker.destroy()
    return over
  }
  for (let round = 0; round < ROUNDS; round++) if (!(await attempt(open, aside(options), hangsUp))) return false
  return true
}

/**
 * Whether the broker drops every message of `size` bytes to our own `inbox`, and delivers the short ones around it.
 * They travel at QoS 1, which a congested broker queues.
 */
export function dropsSize(open: Open, options: IClientOptions, inbox: string, size: number): Promise<boolean> {
  return attempt(open, aside(options), async (broker) => {
    await broker.connected
    await broker.subscribe([inbox], 1)
    for (let round = 0; round < ROUNDS; round++) {
      const nonce = randomNonce()
      const arrived: number[] = []
      const last = new Promise<void>((resolve) => {
        broker.onMessage = (_topic, piece) => {
          const header = readHeader(piece)
          if (header?.nonce === nonce && arrived.push(header.number) && header.number === 2) resolve()
        }
      })
      for (const number of [0, 1, 2]) {
        const echo = controlPiece(Kind.echo, nonce, { number })
        broker.publishChecked(inbox, number === 1 ? Buffer.concat([echo], size) : echo)
      }
      await broker.wait(ROUND_TIME, last)
      if (arrived.join() !== '0,2') return false
    }
    return true
  })
}
