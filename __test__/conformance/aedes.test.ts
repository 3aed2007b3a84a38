import { startAedes } from '../support/brokers.ts'
import { brokerRig } from './broker-rig.ts'
import { conformance, cutting } from './index.ts'

const rig = brokerRig('aedes', startAedes)
conformance(rig)
cutting(rig)
