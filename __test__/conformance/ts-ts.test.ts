import { conformance, cutting, tcpRig } from './index.ts'

conformance(tcpRig('ts', 'ts'))
cutting(tcpRig('ts', 'ts'))
cutting(tcpRig('ts', 'ts', true))
