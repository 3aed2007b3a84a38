import { conformance, pathRig } from './index.ts'

conformance(pathRig('native', 'native', { sharedMemory: true }))
