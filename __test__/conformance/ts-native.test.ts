import { conformance, cutting, tcpRig } from './index.ts'

conformance(tcpRig('ts', 'native'))
cutting(tcpRig('ts', 'native'))
cutting(tcpRig('ts', 'native', true))
