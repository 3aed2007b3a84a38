// A stand-in for a long link: it passes TCP bytes on after a delay. Arguments: host, port and milliseconds each way.
import { connect, createServer, type AddressInfo, type Socket } from 'node:net'

/** Bytes under way in each direction; past it the sender is held back, as by a TCP window. */
const CAPACITY = 8 * 2 ** 20
const [host, port, delay] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])]

function carry(from: Socket, to: Socket): void {
  const line: { due: number; chunk: Buffer }[] = []
  let held = 0
  const pass = (): void => {
    to.cork()
    while (line.length > 0 && line[0].due <= performance.now()) {
      const { chunk } = line.shift()!
      to.write(chunk, () => (held -= chunk.length) < CAPACITY && from.resume())
    }
    to.uncork()
    if (line.length > 0) setTimeout(pass, line[0].due - performance.now())
  }
  from.on('data', (chunk: Buffer) => {
    if (line.push({ due: performance.now() + delay, chunk }) === 1) setTimeout(pass, delay)
    if ((held += chunk.length) >= CAPACITY) from.pause()
  })
  from.on('error', () => to.destroy()).on('close', () => to.destroy())
}

const server = createServer({ noDelay: true }, (near) => {
  const far = connect({ host, port, noDelay: true })
  carry(near, far)
  carry(far, near)
})
server.listen(0, '127.0.0.1', () => console.log((server.address() as AddressInfo).port))
process.stdin.resume().on('end', () => process.exit())
