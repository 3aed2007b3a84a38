import { conformance, cutting, tcpRig } from './index.ts'

conformance(tcpRig('native', 'native'))
cutting(tcpRig('native', 'native'))
cutting(tcpRig('native', 'native', true))
