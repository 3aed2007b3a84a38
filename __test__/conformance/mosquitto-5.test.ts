import test from 'ava'
import { hasMosquitto, startMosquitto } from '../support/brokers.ts'
import { brokerRig } from './broker-rig.ts'
import { conformance, cutting } from './index.ts'

if (hasMosquitto()) {
  const rig = brokerRig('Mosquitto, MQTT 5', startMosquitto, { protocolVersion: 5 })
  conformance(rig)
  cutting(rig)
} else test.todo('MQTT 5 on Mosquitto, which is not installed')
