// Two machines: `--role server` waits for the conductor, and starts the server side of each trial that it names.
import { once } from 'node:events'
import { connect, createServer, type Server, type Socket } from 'node:net'
import { lineReader, Scope } from './child.ts'
import { findContender, missing, type Contender } from './contenders.ts'
import { startServerSide, type Channel, type Listening, type ServerSide, type Setting } from './ends.ts'
import type { Request } from './protocol.ts'
import { WORKLOADS, type Workload } from './workloads.ts'

/** Not `open`: the conductor chooses among the catalogue's trials, never an address, a program or a file. */
const FORWARDED = ['clock', 'arm', 'run', 'settle', 'idle']
/** The most that one trial's control connection may carry. */
const CONTROL_BYTES = 16 * 2 ** 20
/** Starts the line that reports a failure; no JSON value does. */
const FAILED = '!'

async function attend(socket: Socket, scope: Scope, setting: Setting): Promise<void> {
  const nextLine = lineReader(socket)
  const names = JSON.parse((await nextLine()) ?? '{}') as { contender: string; workload: string }
  const contender = findContender(names.contender)
  const workload = WORKLOADS.find(({ name }) => name === names.workload)
  if (!workload) throw new Error(`there is no workload "${names.workload}"`)
  const lack = missing(contender)
  if (lack) throw new Error(lack)
  const { channel, ...listening } = await startServerSide(scope, contender, workload, setting)
  socket.write(JSON.stringify(listening) + '\n')
  for (let line; (line = await nextLine()) !== undefined;) {
    const { call } = JSON.parse(line) as Request
    if (!channel || !FORWARDED.includes(call)) throw new Error(`"${call}" is not allowed`)
    channel.write(line)
    socket.write((await channel.line()) + '\n')
  }
}

export async function listenForConductor(port: number, setting: Setting): Promise<Server> {
  const server = createServer({ noDelay: true }, (socket) => {
    const scope = new Scope()
    socket.on('error', () => socket.destroy()).on('close', () => void scope.close())
    socket.on('data', () => socket.bytesRead > CONTROL_BYTES && socket.destroy())
    attend(socket, scope, setting).catch((error: Error) => socket.end(`${FAILED}${JSON.stringify(error.message)}\n`))
  })
  await once(server.listen(port, setting.host), 'listening')
  return server
}

export async function startRemoteSide(
  scope: Scope,
  contender: Contender,
  workload: Workload,
  address: { host: string; port: number },
): Promise<ServerSide> {
  const socket = connect({ ...address, noDelay: true })
  scope.defer(() => socket.destroy())
  await once(socket, 'connect')
  const nextLine = lineReader(socket.on('error', () => socket.destroy()))
  const channel: Channel = {
    write: (line) => void socket.write(line + '\n'),
    async line() {
      const line = await nextLine()
      if (line === undefined) throw new Error('the other machine closed the connection')
      if (line.startsWith(FAILED)) throw new Error(`on the other machine: ${JSON.parse(line.slice(FAILED.length))}`)
      return line
    },
  }
  channel.write(JSON.stringify({ contender: contender.name, workload: workload.name }))
  const { port, certificate } = JSON.parse(await channel.line()) as Listening
  return { port, certificate, channel }
}
