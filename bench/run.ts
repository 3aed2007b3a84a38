// One run of the network and thread benchmarks, from the plan to the saved report.
import { noteLoad, readCounters, theftNotes } from './load.ts'
import { congestionNote } from './namespace.ts'
import { comparisonTable } from './network/against.ts'
import { networkCharts } from './network/charts.ts'
import { idleNode, matches, plan, runGroup, usualRuns } from './network/conduct.ts'
import { featureTargets, judgeTargets } from './network/targets.ts'
import { THREADS, type Options } from './options.ts'
import { join, publish } from './publish/index.ts'
import { createResults, saveResults, textReport, type Results, type Row } from './report/index.ts'
import { textTable } from './report/tables.ts'
import { measureThreads, threadTargets } from './threads/index.ts'

/** On a terminal, one line that changes; elsewhere a line for each lasting step. */
function progress(text: string, lasting: boolean): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}${lasting ? '\n' : ''}`)
  else if (lasting) console.error(text)
}

async function addThreads(results: Results, options: Options): Promise<void> {
  try {
    const rows = await measureThreads({
      runs: options.runs ?? usualRuns(options.preset),
      seconds: options.seconds,
      node: options.node,
    })
    results.rows.push(...rows)
  } catch (error) {
    const note = (error as Error).message
    results.rows.push({ section: 'Threads', workload: THREADS, contender: 'all', status: 'failed', note, metrics: {} })
  }
}

function finish(
  results: Results,
  baseline: Row[],
  { preset, workloads, contenders, part, out, against }: Options,
): void {
  results.rows.push(...baseline)
  const complete = preset !== 'quick' && !against && !part && workloads.length + contenders.length === 0
  const judged = judgeTargets(results.rows).filter((target) => complete || target.holds !== undefined)
  results.targets.unshift(...judged, ...featureTargets(results.rows), ...threadTargets(results.rows))
  results.charts.push(...networkCharts(results.rows))
  const failed = results.rows.filter((row) => row.status === 'failed')
  for (const row of failed) results.notes.push(`${row.contender} failed on ${row.workload}: ${row.note}`)
  if (failed.length > 0) process.exitCode = 1
  const { json, html } = saveResults(results, out)
  console.log(`\n${textReport(results)}\n\nResults: ${json}\nReport:  ${html}`)
  if (against) console.log(`\nAgainst ${against}\n${textTable(comparisonTable(results.rows))}`)
}

export async function run(options: Options, argv: string[]): Promise<void> {
  const { workloads, contenders, role } = options
  const groups = plan(options)
  const threads =
    workloads.length > 0
      ? workloads.some((name) => matches(name, THREADS))
      : contenders.length === 0 &&
        role === undefined &&
        !options.against &&
        !['quick', 'targets'].includes(options.preset) &&
        (options.part?.index ?? 1) === 1
  if (groups.length === 0 && !threads) {
    throw new Error('none of these contenders takes part in these workloads; see `npm run bench -- list`')
  }

  const results = createResults('network', argv)
  if (role === 'client') results.notes.push('The servers ran on a second machine; the one described ran the clients.')
  else results.notes.push(congestionNote())
  results.machine.node = options.nodeVersion
  const baseline = groups.flat().some((entry) => entry.workload.long) ? [await idleNode(options.node)] : []
  for (const signal of ['SIGINT', 'SIGTERM']) {
    // Not `once`: Ctrl-C arrives twice in a namespace, from the terminal and from the command outside.
    process.on(signal, () => {
      results.notes.push('The run was interrupted.')
      finish(results, baseline, options)
      process.exit(130)
    })
  }

  await noteLoad(results, 'before')
  const counters = readCounters()
  const began = performance.now()
  const steps = groups.length + Number(threads)
  const position = (step: number): string => `[${step}/${steps}, ${Math.round((performance.now() - began) / 1e3)} s]`
  for (const [index, group] of groups.entries()) {
    const rows = await runGroup(group, options, (row, round) =>
      progress(`${position(index + 1)} ${row.workload}: ${row.contender}, run ${round + 1}`, false),
    )
    results.rows.push(...rows)
    progress(`${position(index + 1)} ${[...new Set(rows.map((row) => row.workload))].join(', ')}`, true)
  }
  if (threads) {
    await addThreads(results, options)
    progress(`${position(steps)} ${THREADS}`, true)
  }
  results.notes.push(...theftNotes(counters, readCounters()))
  await noteLoad(results, 'after')
  finish(results, baseline, options)
  if (options.publish && !process.exitCode) console.log(`\nPublished:\n${publish(join([results])).join('\n')}`)
}
