// The command line: what it may say, and what that means.
import { parseArgs } from 'node:util'
import { MAX_DELAY } from '../base/clock.ts'
import { reasonOf } from '../base/errors.ts'

export const HELP = `Usage: net-queue COMMAND URL [OPTION...]

  listen URL             Print what clients send, and send each line of input to all of them, until Ctrl-C.
  connect URL            Send each line of input, and print what the server sends, until the input ends.
  ping URL               Print the server's name, transport and round trips.
  call URL NAME [JSON]   Make one call, and print its result.

A URL is tcp://HOST:PORT, or the same with tls, grpc, grpcs, mqtt or mqtts, or ipc://PATH.

  --json                 listen, connect: a line is a JSON value.
  --raw                  listen, connect: messages are bytes, with no line ends added or removed.
  --follow               connect: go on after the input has ended, until the server closes.
  --count N              listen, connect: end after N messages have arrived. ping: round trips (4).
  --serializer NAME      structured (default), json, bytes or pickle, as the other side has it.
  --timeout MS           Time to connect, for each round trip of ping, and for a call (10000).
  --name TEXT            The label that the other side sees.
  --id UUID              This side's ID.
  --prefix TEXT          MQTT: the topic prefix.
  --key FILE             TLS: this side's private key.
  --cert FILE            TLS: this side's certificate chain.
  --ca FILE              TLS: whom to trust. With listen, clients then need a certificate.
  --servername NAME      TLS: the name to expect in the server's certificate.
  -h, --help
  -v, --version

  NET_QUEUE_CREDENTIALS  A client sends these. listen admits only clients that send the same.
  NET_QUEUE_PASSPHRASE   Decrypts --key.
  NET_QUEUE_MQTT_USERNAME, NET_QUEUE_MQTT_PASSWORD   For the broker.

The exit status is 0, 1 for a failure, or 2 for bad usage.
`

const FLAGS = {
  json: { type: 'boolean' },
  raw: { type: 'boolean' },
  follow: { type: 'boolean' },
  count: { type: 'string' },
  serializer: { type: 'string' },
  timeout: { type: 'string' },
  name: { type: 'string' },
  id: { type: 'string' },
  prefix: { type: 'string' },
  key: { type: 'string' },
  cert: { type: 'string' },
  ca: { type: 'string' },
  servername: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const

/** The operands that each command needs and takes, and the flags that it has no use for. */
const COMMANDS = {
  listen: { operands: 'URL', least: 1, most: 1, unused: ['follow'] },
  connect: { operands: 'URL', least: 1, most: 1, unused: [] },
  ping: { operands: 'URL', least: 1, most: 1, unused: ['json', 'raw', 'follow', 'serializer'] },
  call: { operands: 'URL NAME [JSON]', least: 2, most: 3, unused: ['raw', 'follow', 'count'] },
} as const

export type Flags = ReturnType<typeof parseArgs<{ options: typeof FLAGS }>>['values']

export interface Request {
  readonly command: keyof typeof COMMANDS
  readonly url: string
  /** Those after the URL. */
  readonly operands: string[]
  readonly flags: Flags
  readonly count: number | undefined
  readonly timeout: number
}

/** A mistake on the command line, for which the exit status is 2. */
export class UsageError extends Error {}

/** No error repeats an operand, since a URL may hold a password. */
export function parseRequest(args: string[]): Request | 'help' | 'version' {
  const { values: flags, positionals } = asUsage(() => parseArgs({ args, options: FLAGS, allowPositionals: true }))
  if (flags.help) return 'help'
  if (flags.version) return 'version'
  const [word = '', url, ...operands] = positionals
  if (!Object.hasOwn(COMMANDS, word)) throw new UsageError('the command must be listen, connect, ping or call')
  const command = word as Request['command']
  const { least, most, unused, operands: expected } = COMMANDS[command]
  if (positionals.length <= least || positionals.length > most + 1) throw new UsageError(`${command} takes ${expected}`)
  const misplaced = unused.find((name) => flags[name] !== undefined)
  if (misplaced) throw new UsageError(`${command} does not take --${misplaced}`)
  if (flags.json && flags.raw) throw new UsageError('--json conflicts with --raw')
  return { command, url, operands, flags, count: whole(flags, 'count'), timeout: whole(flags, 'timeout') ?? 10_000 }
}

/** Runs something that checks the user's words, and throws a `TypeError`, `RangeError` or `SyntaxError` for bad ones. */
export function asUsage<T>(check: () => T, context = ''): T {
  try {
    return check()
  } catch (cause) {
    if (![TypeError, RangeError, SyntaxError].some((kind) => cause instanceof kind)) throw cause
    throw new UsageError(context + reasonOf(cause), { cause })
  }
}

function whole(flags: Flags, name: 'count' | 'timeout'): number | undefined {
  const text = flags[name]
  if (text === undefined) return undefined
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_DELAY) return Number(text)
  throw new UsageError(`--${name} must be a whole number from 1 to ${MAX_DELAY}`)
}
