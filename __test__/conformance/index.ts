// One suite for every backend and every pair of engines.
import { channels } from './channels.ts'
import { closing } from './closing.ts'
import { flow } from './flow.ts'
import { memory } from './memory.ts'
import { messages } from './messages.ts'
import { peers } from './peers.ts'
import type { Rig } from './rig.ts'
import { service } from './service.ts'
import { sessions } from './sessions.ts'

export { cutting } from './cutting.ts'
export { pathRig, type Rig, tcpRig } from './rig.ts'

export function conformance(rig: Rig): void {
  for (const part of [messages, memory, peers, flow, closing, sessions, channels, service]) part(rig)
}
