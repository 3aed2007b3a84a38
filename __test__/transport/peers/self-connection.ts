// Makes each engine's client connect to itself. Its argument is the parent's network namespace, which it must have left.
import assert from 'node:assert'
import { readFileSync, readlinkSync, writeFileSync } from 'node:fs'
import { chooseBackend } from '../../../ts/queue/backend.ts'
import { resolveSettings } from '../../../ts/queue/settings.ts'
import { wasRefused } from '../../../ts/transport/link.ts'
import { tlsPair } from '../../support/certificates.ts'

assert(process.argv[2].startsWith('net:') && process.argv[2] !== readlinkSync('/proc/self/ns/net'))
// Transports do not keep the process alive.
const alive = setTimeout(() => process.exit(1), 60_000)
const report = {}
let port = 40_000
for (const engine of ['native', 'ts']) {
  for (const [mode, pair] of Object.entries({ plain: undefined, TLS: tlsPair() })) {
    port++
    writeFileSync('/proc/sys/net/ipv4/ip_local_port_range', `${port} ${port}`)
    const open = (purpose, security) =>
      chooseBackend([resolveSettings({ purpose, engine, port, security })]).open({})[0].transport
    const [client, server] = [open('client', pair?.client), open('server', pair?.server)]
    const refused = await client.connect(new AbortController().signal).then(() => false, wasRefused)
    const sockets = readFileSync('/proc/net/tcp', 'utf8').split('\n')
    const leftovers = sockets.filter((line) => line.includes(`:${port.toString(16).toUpperCase()} `)).length
    await server.listen(() => {})
    await Promise.all([client.close(true), server.close(true)])
    report[`${engine} ${mode}`] = { refused, leftovers }
  }
}
console.log(JSON.stringify(report))
clearTimeout(alive)
