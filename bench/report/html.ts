import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import type { Bars, Figure } from './page/figure.ts'
import type { Chart, Results, Row } from './results.ts'
import { describeMachine, groupBy, headline, targetsTable, workloadTable, workloadTitle, type Table } from './tables.ts'

/** Bars whose values differ by more than this factor get a logarithmic axis. */
const LINEAR_RANGE = 50

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

function element(tag: string, text: string): string {
  return `<${tag}>${escapeHtml(text)}</${tag}>`
}

function table({ head, body }: Table): string {
  const line = (tag: string, cells: string[]): string => `<tr>${cells.map((cell) => element(tag, cell)).join('')}</tr>`
  return `<div class="scroll"><table>${line('th', head)}${body.map((cells) => line('td', cells)).join('\n')}</table></div>`
}

function figure(data: Figure): string {
  const json = JSON.stringify(data).replaceAll('<', '\\u003c')
  return `<figure data-kind="${escapeHtml(data.kind)}"><script type="application/json">${json}</script></figure>`
}

function bars(rows: Row[]): string {
  const measured = rows.filter(headline)
  if (measured.length < 2) return ''
  const [[label, { unit, better }]] = Object.entries(measured[0].metrics)
  const items: Bars['bars'] = measured
    .filter((row) => Object.hasOwn(row.metrics, label))
    .map(({ contender, metrics: { [label]: metric } }) => ({
      name: contender,
      value: metric.median,
      low: Math.min(...metric.samples),
      high: Math.max(...metric.samples),
    }))
  const values = items.map((item) => item.value)
  const log = Math.min(...values) > 0 && Math.max(...values) > LINEAR_RANGE * Math.min(...values)
  return figure({ kind: 'bars', axis: { label: `${label} (${better} is better)`, unit, log }, bars: items })
}

/** With several runs, each contender and series carries its run's ID, and like charts become one. */
function overlay(runs: Results[]): { rows: Row[]; charts: Chart[] } {
  const tag = (name: string, run: Results): string => (runs.length > 1 ? `${name} (${run.id})` : name)
  const rows = runs.flatMap((run) => run.rows.map((row) => ({ ...row, contender: tag(row.contender, run) })))
  const tagged = runs.flatMap((run) =>
    run.charts.map((chart) => ({ ...chart, series: chart.series.map((s) => ({ ...s, name: tag(s.name, run) })) })),
  )
  const alike = groupBy(tagged, (chart) => JSON.stringify([chart.section, chart.title, chart.kind]))
  const charts = [...alike.values()].map((all) => ({ ...all[0], series: all.flatMap((one) => one.series) }) as Chart)
  return { rows, charts }
}

function section(title: string, rows: Row[], charts: Chart[]): string {
  const plots = charts.map((chart) => `<article>${element('h3', chart.title)}${figure(chart)}</article>`)
  const tables = [...groupBy(rows, (row) => row.workload)].map(
    ([, group]) =>
      `${element('h3', workloadTitle(group[0]))}<div class="workload">${table(workloadTable(group))}${bars(group)}</div>`,
  )
  return `<section>${element('h2', title)}<div class="grid">${plots.join('\n')}</div>${tables.join('\n')}</section>`
}

function summary(run: Results): string {
  return [
    element('h2', `Run ${run.id}`),
    `<p>${element('code', run.command)}<br>${escapeHtml(`${run.started}; ${describeMachine(run.machine)}`)}</p>`,
    ...run.notes.map((note) => element('p', note)),
    run.targets.length > 0 ? table(targetsTable(run.targets)) : '',
  ].join('\n')
}

function assets(): { script: string; style: string } {
  const page = (name: string): string => fileURLToPath(new URL(`page/${name}`, import.meta.url))
  const bundle = buildSync({ entryPoints: [page('draw.ts')], bundle: true, minify: true, write: false })
  const styles = [createRequire(import.meta.url).resolve('uplot/dist/uPlot.min.css'), page('style.css')]
  return { script: bundle.outputFiles[0].text, style: styles.map((path) => readFileSync(path, 'utf8')).join('\n') }
}

/** One page that needs no network: a run's tables and plots, or several runs overlaid. */
export function renderReport(runs: Results[]): string {
  const { rows, charts } = overlay(runs)
  const { script, style } = assets()
  const title = `net-queue benchmark: ${[...new Set(runs.map((run) => run.suite))].join(', ')}`
  const sections = [...new Set([...rows, ...charts].map((item) => item.section))].map((name) => {
    const within = (item: Row | Chart): boolean => item.section === name
    return section(name, rows.filter(within), charts.filter(within))
  })
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
${element('title', title)}
<style>${style}</style>
${element('h1', title)}
<p>Figures are medians; ± is half the distance between the quartiles, and whiskers span all samples.</p>
${runs.map(summary).join('\n')}
${sections.join('\n')}
<script>/* Includes uPlot, MIT licence, copyright Leon Sorokin. */${script}</script>
</html>
`
}
