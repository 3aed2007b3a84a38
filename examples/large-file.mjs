// Copies a file through a stream, so that memory use does not grow with the file.
import assert from 'node:assert/strict'
import { randomBytes, randomUUID } from 'node:crypto'
import { createReadStream, createWriteStream } from 'node:fs'
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { createClient, createServer } from 'net-queue'
import { acceptStreams, openStream } from 'net-queue/patterns'

const directory = await mkdtemp(join(tmpdir(), 'net-queue-'))
const server = createServer({ port: 0 })
await server.ready
const client = createClient({ ...server.address })
try {
  const [path, contents] = [join(directory, 'original'), randomBytes(48 * 2 ** 20 + 123)]
  await writeFile(path, contents)

  acceptStreams(server, 'upload', async (stream) => {
    const name = randomUUID()
    await pipeline(stream, createWriteStream(join(directory, name)))
    stream.end(name)
  })

  const upload = openStream(client, 'upload')
  await pipeline(createReadStream(path), upload)
  const stored = await text(upload)

  assert(contents.equals(await readFile(join(directory, stored))))
  console.log(`${contents.length} bytes copied intact`)
} finally {
  await Promise.all([client.close(), server.close()])
  await rm(directory, { recursive: true })
}
