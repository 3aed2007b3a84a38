import { conformance, cutting, tcpRig } from './index.ts'

conformance(tcpRig('native', 'ts'))
cutting(tcpRig('native', 'ts'))
cutting(tcpRig('native', 'ts', true))
