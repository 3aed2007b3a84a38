import test from 'ava'
import { hasNats, startNats } from '../support/brokers.ts'
import { brokerRig } from './broker-rig.ts'
import { conformance, cutting } from './index.ts'

if (hasNats()) {
  const rig = brokerRig('nats-server', startNats)
  conformance(rig)
  cutting(rig)
} else test.todo('MQTT on nats-server, which is not installed')
