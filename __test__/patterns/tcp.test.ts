import { tcpRig } from '../conformance/rig.ts'
import { patterns } from './suite.ts'

patterns(tcpRig('native', 'native'))
patterns(tcpRig('ts', 'ts'))
