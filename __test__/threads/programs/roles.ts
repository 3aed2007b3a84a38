import { parentPort, workerData } from 'node:worker_threads'

export function tell(value: unknown): void {
  parentPort!.postMessage(value)
}

/** Runs the role that the worker was started for, and posts its result. */
export async function play(roles: Record<string, (data: never) => unknown>): Promise<void> {
  const result = await roles[workerData.role](workerData as never)
  if (result !== undefined) tell(result)
}
