// What the application can reach through a message's buffer, and what it can do to a buffer that it is sending.
import { randomUUID } from 'node:crypto'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { pair, type Rig, site } from './rig.ts'

const BYTES = { serializer: bytes() }
const SIZES = [40, 200, 3000, 20_000, 70_000, 300_000]

/** Detaches the view's buffer, unless this version of Node refuses. The result keeps the memory alive. */
function giveToByteStream(view: Uint8Array<ArrayBuffer>): ReadableStream | undefined {
  try {
    return new ReadableStream({ type: 'bytes', start: (controller) => controller.enqueue(view) })
  } catch {
    return undefined
  }
}

export function memory(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it("a message's buffer holds no handshake and nothing of another peer", async (t) => {
    const place = await site(t, rig)
    const server = await place.server({ ...BYTES, authenticate: () => true })
    const credentials = randomUUID()
    const [first, second] = [0, 1].map(() => place.client({ ...BYTES, credentials }))
    const buffers: ArrayBuffer[] = []
    for (const size of SIZES) {
      await first.put(Buffer.alloc(size + 500, 'A'))
      ;(await server.get()).release()
      await second.put(Buffer.alloc(size, 'B'))
      await server.put(Buffer.alloc(size, 'B'), { to: second.id })
      buffers.push((await server.get()).data.buffer, (await second.get()).data.buffer)
    }
    for (const buffer of buffers) {
      for (const text of ['A'.repeat(16), credentials, '"secret"']) t.false(Buffer.from(buffer).includes(text), text)
    }
  })

  it("detaching a message's buffer harms no other peer, and no later message", async (t) => {
    const place = await site(t, rig)
    const server = await place.server(BYTES)
    const [first, second] = [0, 1].map(() => place.client(BYTES))
    for (const size of SIZES) {
      const [own, other] = [Buffer.alloc(size, 'A'), Buffer.alloc(size, 'B')]
      await Promise.all([first.put(own), second.put(other), second.put(other)])
      const taken = await server.get({ from: second.id })
      const { data } = await server.get({ from: first.id })
      t.true(own.equals(data))
      giveToByteStream(data)
      t.true(other.equals(taken.data) && other.equals((await server.get({ from: second.id })).data))
    }
  })

  it('WebAssembly memory may grow under a put', async (t) => {
    const { server, client } = await pair(t, rig)
    const heap = new WebAssembly.Memory({ initial: 96 })
    const size = heap.buffer.byteLength - 8
    const put = client.put({ heap: new Uint8Array(heap.buffer, 8).fill(7) })
    heap.grow(1)
    await put
    t.true(Buffer.alloc(size, 7).equals((await server.get()).data.heap))
  })
}
