import type { AddressInfo } from 'node:net'
import { runInNamespace } from './namespace.ts'
import { CONTENDERS, missing } from './network/contenders.ts'
import { listenForConductor } from './network/remote.ts'
import { contendersOf, WORKLOADS } from './network/workloads.ts'
import { parseOptions, THREADS, USAGE } from './options.ts'
import { join, publish } from './publish/index.ts'
import { loadResults, saveOverlay } from './report/index.ts'
import { targetsTable, textTable } from './report/tables.ts'
import { run } from './run.ts'

function list(): void {
  const workloads = WORKLOADS.map((each) => [each.name, each.about, contendersOf(each, 'full').join(' ')])
  workloads.push([THREADS, '64 B between worker threads', 'Ring and postMessage'])
  const contenders = CONTENDERS.map((each) => [each.name, each.about, missing(each) ?? 'installed'])
  console.log(textTable({ head: ['workload', '', 'contenders'], body: workloads }), '\n')
  console.log(textTable({ head: ['contender', '', ''], body: contenders }))
}

async function main(argv: string[]): Promise<void> {
  const [command, ...rest] = argv
  if (command === 'list') return list()
  if (command === 'queues') return (await import('./queues/main.ts')).main(rest)
  if (command === 'docs') {
    const results = join(rest.map((name) => loadResults(name)))
    console.log(textTable(targetsTable(results.targets)), '\n')
    return console.log(publish(results).join('\n'))
  }
  if (command === 'overlay') return console.log(saveOverlay(rest))

  const options = parseOptions(argv)
  if (options.help) return console.log(USAGE)
  const status = options.namespace ? await runInNamespace() : undefined
  if (status !== undefined) process.exit(status)
  if (options.role !== 'server') return run(options, argv)
  const { port } = (await listenForConductor(options.port, options)).address() as AddressInfo
  console.log(`On the other machine, run: npm run bench -- --role client --host ${options.host} --port ${port}`)
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit())
}

try {
  await main(process.argv.slice(2))
} catch (error) {
  console.error((error as Error).message)
  process.exit(1)
}
