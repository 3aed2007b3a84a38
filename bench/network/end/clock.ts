/** Seconds on the monotonic clock, which the processes of one machine share. */
export function clock(): number {
  return Number(process.hrtime.bigint()) / 1e9
}
