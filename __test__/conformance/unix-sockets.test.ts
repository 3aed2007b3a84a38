import { conformance, cutting, pathRig } from './index.ts'
import { ENGINES } from './rig.ts'

for (const server of ENGINES) for (const client of ENGINES) conformance(pathRig(server, client))
cutting(pathRig('native', 'ts'))
cutting(pathRig('ts', 'native', { tls: true }))
