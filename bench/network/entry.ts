import type { Contender } from './contenders.ts'
import type { Workload } from './workloads.ts'

/** One contender's part in one workload. */
export interface Entry {
  workload: Workload
  contender: Contender
  runs: number
}
