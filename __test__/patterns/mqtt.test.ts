import { brokerRig } from '../conformance/broker-rig.ts'
import { startAedes } from '../support/brokers.ts'
import { patterns } from './suite.ts'

patterns(brokerRig('aedes', startAedes))
