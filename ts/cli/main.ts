#!/usr/bin/env node
// The `net-queue` command.
import { VERSION } from '../base/addon.ts'
import { createClient, createServer } from '../index.ts'
import { callOnce } from './call.ts'
import { optionsOf } from './options.ts'
import { ping } from './ping.ts'
import { pipe } from './pipe.ts'
import { Terminal } from './terminal.ts'
import { asUsage, HELP, parseRequest, UsageError } from './usage.ts'

async function main(terminal: Terminal): Promise<void> {
  const request = parseRequest(process.argv.slice(2))
  if (request === 'help') return terminal.print(HELP)
  if (request === 'version') return terminal.print(`${VERSION}\n`)
  const options = optionsOf(request)
  if (request.command === 'ping') return ping(options, request, terminal)
  if (request.command === 'call') return callOnce(options, request, terminal)
  const queue = asUsage(() => (request.command === 'listen' ? createServer : createClient)(options))
  try {
    await pipe(queue, request, terminal)
  } finally {
    queue.destroy()
  }
}

const terminal = new Terminal()
try {
  await main(terminal)
} catch (error) {
  if (error instanceof UsageError) terminal.fail(`${error.message}; see net-queue --help`, 2)
  else terminal.fail(error)
}
