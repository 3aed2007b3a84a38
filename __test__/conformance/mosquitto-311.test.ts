import test from 'ava'
import { hasMosquitto, startMosquitto } from '../support/brokers.ts'
import { brokerRig } from './broker-rig.ts'
import { conformance, cutting } from './index.ts'

if (hasMosquitto()) {
  const rig = brokerRig('Mosquitto, MQTT 3.1.1', startMosquitto, { protocolVersion: 4 })
  conformance(rig)
  cutting(rig)
} else test.todo('MQTT 3.1.1 on Mosquitto, which is not installed')
