import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import test, { type ExecutionContext } from 'ava'
import { chromium, type Page } from 'playwright-core'
import { testUnless } from './needs.ts'

const executablePath =
  process.env.CHROMIUM ??
  (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((directory) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(directory, name)))
    .find(existsSync)

export interface OpenedReport {
  page: Page
  /** Console errors, uncaught exceptions and requests for anything but the file itself. */
  problems: string[]
  /** Each plot's kind, and how many of its pixels have a colour: axes and grids are grey, data is not. */
  plots: { kind: string; coloured: number }[]
}

/** A test that needs Chromium. Without one it fails under CI, and is otherwise left out with the reason. */
export function browserTest(title: string, body: (t: ExecutionContext) => Promise<void>): void {
  testUnless(executablePath ? undefined : 'needs Chromium: put it on the PATH, or set CHROMIUM', test.serial)(
    title,
    body,
  )
}

/** Opens an HTML report in a headless Chromium that closes with the test. */
export async function openReport(t: Pick<ExecutionContext, 'teardown'>, path: string): Promise<OpenedReport> {
  const browser = await chromium.launch({ executablePath })
  t.teardown(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 }, offline: true })
  const url = pathToFileURL(path).href
  const problems: string[] = []
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()))
  page.on('pageerror', (error) => problems.push(error.message))
  page.on('request', (request) => request.url() !== url && problems.push(`requested ${request.url()}`))
  await page.goto(url, { timeout: 120_000 })
  const plots = await page.$$eval('figure', (figures) =>
    figures.map((figure) => {
      const canvas = figure.querySelector('canvas')
      const pixels = canvas?.getContext('2d')?.getImageData(0, 0, canvas.width, canvas.height).data ?? []
      let coloured = 0
      for (let i = 0; i < pixels.length; i += 4) {
        const [red, green, blue] = [pixels[i], pixels[i + 1], pixels[i + 2]]
        if (pixels[i + 3] > 127 && Math.max(red, green, blue) - Math.min(red, green, blue) > 40) coloured++
      }
      return { kind: figure.dataset.kind ?? '', coloured }
    }),
  )
  return { page, problems, plots }
}
