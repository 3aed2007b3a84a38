import { appendFileSync } from 'node:fs'

/** Has `npm test` say at its end that tests were skipped, and what would include them. */
export function noteLack(advice: string): void {
  if (process.env.NET_QUEUE_LACKS) appendFileSync(process.env.NET_QUEUE_LACKS, `${advice}\n`)
}
