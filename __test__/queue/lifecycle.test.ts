import test from 'ava'
import { loadAddon } from '../../ts/base/addon.ts'
import { ENGINES } from '../conformance/rig.ts'
import { CLEAN_EXIT, start } from '../support/program.ts'
import { reservedPort, SOAK } from '../support/waiting.ts'

const MiB = 1 << 20

for (const engine of ENGINES) {
  const it = (title: string, body) => test.serial(`${engine}: ${title}`, body)
  const program = (t, scenario: string, options = {}, env = {}) =>
    start(t, 'lifecycle', scenario, { engine, ...options }, env)

  it('a closed pair leaves no thread, and the process exits', async (t) => {
    const { report, exited } = program(t, 'closed', { workers: 3 })
    t.is((await report()).ioThreads, 0)
    t.deepEqual(await exited, CLEAN_EXIT)
  })

  for (const scenario of ['destroyed', 'unrefed']) {
    it(`the process exits when its communicators are ${scenario}`, async (t) => {
      t.deepEqual(await program(t, scenario).exited, CLEAN_EXIT)
    })
  }

  it('the process exits with the peer down', async (t) => {
    const { report, exited } = program(t, 'peerDown', { port: await reservedPort() })
    t.deepEqual([await report(), await exited], ['CLOSED', CLEAN_EXIT])
  })

  for (const purpose of ['server', 'client']) {
    it(`an open ${purpose} with no peer keeps the process alive`, async (t) => {
      const { report, exited } = program(t, 'open', { purpose, port: await reservedPort() })
      t.deepEqual([await report(), await exited], ['alive', CLEAN_EXIT])
    })
  }

  it('a loss that nobody can see is one process warning, and never a crash', async (t) => {
    const port = await reservedPort()
    const { code, errors } = await program(t, 'unseen', { port }).exited
    t.is(code, 0)
    t.is(errors.match(/NetQueueWarning/g).length, 1)
    t.regex(errors, /a message was lost.*connectTimeout/)
    t.regex((await program(t, 'unseenClose', { port }).exited).errors, /a message was lost.*close gave up/)
    t.deepEqual(await program(t, 'seen', { port }).exited, CLEAN_EXIT)
  })

  it('process.exit under traffic', async (t) => {
    t.deepEqual(await program(t, 'exit').exited, { ...CLEAN_EXIT, code: 7 })
  })

  it('worker.terminate under traffic, with the package loaded only in workers', async (t) => {
    const { report, exited } = program(t, 'terminate', { workers: 2 })
    t.is((await report()).ioThreads, 0)
    t.deepEqual(await exited, CLEAN_EXIT)
  })

  it('memory stays bounded when nothing is released', async (t) => {
    const { peak } = await program(t, 'unreleased').report()
    t.true(peak < 400 * MiB, `${peak / MiB} MiB`)
  })

  const size = SOAK ? 2 ** 32 : 2 ** 28
  it(`a message of ${size / MiB} MiB is held once, and release gives it back`, async (t) => {
    const { equal, peak, after } = await program(t, 'huge', { size }).report()
    t.true(equal)
    // The sender's pages are nearly all untouched.
    t.true(peak < size + 200 * MiB && after < 200 * MiB, `${peak / MiB} MiB, then ${after / MiB}`)
  })
}

test.serial('native: the copying mode makes no external buffer', async (t) => {
  const { report } = start(t, 'lifecycle', 'copying', { engine: 'native' }, { NET_QUEUE_COPY_BUFFERS: '1' })
  t.deepEqual(await report(), { equal: [true, true, true, true], transferred: true, released: true })
})

test.serial('native: a panic at the boundary becomes an error', (t) => {
  const { Engine } = loadAddon()
  t.throws(() => new Engine(0, false, () => {}, new Float64Array(14), new Uint8Array(8)), {
    message: /needs an I\/O thread/,
  })
})
