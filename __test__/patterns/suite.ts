// One suite for every backend and both engines.
import type { Rig } from '../conformance/rig.ts'
import { calls } from './calls.ts'
import { streams } from './streams.ts'
import { topics } from './topics.ts'

export function patterns(rig: Rig): void {
  for (const part of [calls, topics, streams]) part(rig)
}
