// A TCP relay in front of a broker, which can slow, drop or refuse what passes.
import net from 'node:net'
import type { ExecutionContext } from 'ava'
import { LOOPBACK } from '../../support/daemon.ts'
import { listening } from '../support.ts'

/** Gets the socket to write to, for each connection, and returns what handles the bytes that go there. */
export type Way = (to: net.Socket) => (bytes: Buffer) => unknown

const pass: Way = (to) => (bytes) => to.write(bytes)

export async function relay(t: ExecutionContext, target: number, { up = pass, down = pass } = {}) {
  const sockets = new Set<net.Socket>()
  const listener = net.createServer({ noDelay: true }, (near) => {
    self.connections++
    const far = net.connect({ host: LOOPBACK, port: self.target, noDelay: true })
    for (const [from, to, way] of [
      [near, far, up],
      [far, near, down],
    ] as const) {
      sockets.add(from.on('data', way(to)).on('error', () => {}))
      from.on('close', () => sockets.delete(from) && to.destroySoon())
    }
  })
  const self = {
    port: await listening(t, listener),
    target,
    connections: 0,
    /** Cuts every connection, and sends new ones to `port`. */
    switchTo(port: number) {
      self.target = port
      for (const socket of sockets) socket.destroy()
    },
  }
  return self
}

/** Passes the MQTT packets that a filter, made for each connection, allows. */
export const filtered =
  (makeFilter: (to: net.Socket) => (packet: Buffer) => boolean): Way =>
  (to) => {
    const allows = makeFilter(to)
    let held = Buffer.alloc(0)
    return (bytes) => {
      for (held = Buffer.concat([held, bytes]); ;) {
        let [length, at] = [0, 1]
        do length += (held[at] & 0x7f) * 128 ** (at - 1)
        while (held[at++] > 0x7f)
        if (held.length < at + length) return
        if (allows(held.subarray(0, at + length))) to.write(held.subarray(0, at + length))
        held = held.subarray(at + length)
      }
    }
  }

export const isQos0 = (packet: Buffer) => packet[0] === 0x30

/** Passes `rate()` bytes a millisecond, and loses none. */
export const throttled =
  (rate: () => number): Way =>
  (to) => {
    let [held, last] = [Buffer.alloc(0), performance.now()]
    const timer = setInterval(() => {
      const count = Math.ceil(rate() * (performance.now() - last))
      last = performance.now()
      if (held.length > 0 && to.writable) to.write(held.subarray(0, count))
      held = held.subarray(count)
    }, 5)
    to.on('close', () => clearInterval(timer))
    return (bytes) => (held = Buffer.concat([held, bytes]))
  }
