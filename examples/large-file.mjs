// Copies a file through a queue in pieces, so that memory use does not grow with the file.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { mkdtemp, open, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { bytes, createClient, createServer } from 'net-queue'

/** @typedef {import('net-queue').Communicator<Uint8Array>} Queue */
const MiB = 1 << 20

/** @type {(queue: Queue, path: string) => Promise<void>} */
async function send(queue, path) {
  for await (const piece of createReadStream(path, { highWaterMark: 2 * MiB })) {
    if (!queue.post(piece)) await queue.writable()
  }
  queue.post(new Uint8Array(0))
  await queue.flush()
}

/** @type {(queue: Queue, peer: string, path: string) => Promise<void>} */
async function receive(queue, peer, path) {
  const file = await open(path, 'w')
  try {
    for (;;) {
      const message = await queue.get({ from: peer })
      if (message.data.length === 0) return
      await file.appendFile(message.data)
      message.release()
    }
  } finally {
    await file.close()
  }
}

const directory = await mkdtemp(join(tmpdir(), 'net-queue-'))
const [original, copy] = [join(directory, 'original'), join(directory, 'copy')]
const server = createServer({ port: 0, serializer: bytes(), connection: { queueBytes: 8 * MiB } })
await server.ready
const client = createClient({ ...server.address, serializer: bytes() })
try {
  const contents = randomBytes(48 * MiB + 123)
  await writeFile(original, contents)
  await Promise.all([send(client, original), receive(server, client.id, copy)])
  assert(contents.equals(await readFile(copy)))
  console.log(`${contents.length} bytes copied intact`)
} finally {
  await Promise.all([client.close(), server.close()])
  await rm(directory, { recursive: true })
}
