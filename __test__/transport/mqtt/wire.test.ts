// Version 1 of docs/contributing/backend-wire.md, frozen: the other side here is a bare library and literal bytes.
import { on } from 'node:events'
import test from 'ava'
import { controlPiece, Kind, readHeader } from '../../../ts/transport/mqtt/piece.ts'
import { startAedes } from '../../support/brokers.ts'
import { bystander, client, onBroker, server, service } from '../support.ts'

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const ID = '0b9f6c1e-52d4-4c57-9a3e-7d1f20c8a611'
const ZERO = '000000000000'
/** A first frame that is not a hello, which a server answers with a refusal frame and an orderly end. */
const NOT_A_HELLO = '02 00000000000000'
const REFUSAL = 3

test('the piece header and its kinds', (t) => {
  const bytes = hex('6e7101 03 0102030405060708 000000000102 000000000005 0040')
  const header = { kind: 3, nonce: 0x0102030405060708n, number: 258, ack: 5, window: 64 }
  t.deepEqual(controlPiece(3, header.nonce, header), bytes)
  t.deepEqual(readHeader(Buffer.concat([bytes, hex('6869')])), header)
  t.is(readHeader(bytes.subarray(0, 25)), undefined)
  t.is(readHeader(Buffer.concat([hex('6e7102'), bytes.subarray(3)])), undefined)
  const names = 'open accept data ack probe end reset gap echo starting serving down leaving'.split(' ')
  t.deepEqual({ ...Kind }, Object.fromEntries(names.map((name, index) => [name, index + 1])) as typeof Kind)
})

test('an MQTT server answers as specified', async (t) => {
  const broker = await service(t, startAedes())
  const raw = await bystander(t, broker)
  await raw.subscribeAsync([`jobs/s2c/${ID}`, 'jobs/server'])
  const messages = on(raw as never, 'message')
  const next = async () => (await messages.next()).value[1].toString('hex') as string
  const send = (text: string) => raw.publish(`jobs/c2s/${ID}`, hex(`6e7101 ${text}`))
  server(t, onBroker(broker)).on('warning', () => {})

  const [, connection, since] = /^6e71010a(.{16})(.{12})0{16}.{16}$/.exec(await next())!
  t.true(Math.abs(parseInt(since, 16) - Date.now()) < 600_000)
  t.regex(await next(), new RegExp(`^6e71010b${connection}${since}0{16}.{16}$`))

  const open = async (nonce: string) => {
    send(`01 ${nonce} ${ZERO} ${ZERO} 0040`)
    const [, first] = new RegExp(`^6e710102${nonce}(.{12}).{12}0040${connection}$`).exec(await next())!
    return (offset: number) => (parseInt(first, 16) + offset).toString(16).padStart(12, '0')
  }
  let nonce = '0102030405060708'
  let at = await open(nonce)
  send(`05 ${nonce} ${at(0)} ${at(0)} 0040`)
  t.is(await next(), `6e710104${nonce}${at(0)}${at(0)}0040`)
  send(`03 ${nonce} ${at(1)} ${at(0)} 0040 00`)
  t.is(await next(), `6e710108${nonce}${at(0)}${at(0)}0040`)
  send(`03 ${nonce} ${at(0)} ${at(0)} 0040 00`)
  t.is(await next(), `6e710107${nonce}${ZERO}${ZERO}0000`)

  at = await open((nonce = '1112131415161718'))
  send(`03 ${nonce} ${at(0)} ${at(0)} 0040 ${NOT_A_HELLO}`)
  t.regex(await next(), new RegExp(`^6e710103${nonce}${at(0)}${at(1)}00400${REFUSAL}`))
  t.is(await next(), `6e710106${nonce}${at(1)}${at(1)}0040`)
})

test('an MQTT client opens a link as specified, and leaves a reset as its will', async (t) => {
  const broker = await service(t, startAedes())
  const raw = await bystander(t, broker)
  await raw.subscribeAsync(`jobs/c2s/${ID}`)
  const messages = on(raw as never, 'message')
  const next = async (kind: number): Promise<string> => {
    const piece = (await messages.next()).value[1]
    return piece[3] === kind ? piece.toString('hex') : next(kind)
  }
  const spoke = client(t, { ...onBroker(broker), id: ID })
  const [, nonce] = /^6e710101(.{16})0{24}0040$/.exec(await next(1))!
  raw.publish(`jobs/s2c/${ID}`, hex(`6e7101 02 ${nonce} 000000000102 ${ZERO} 0040 0000000000000001`))
  t.regex(await next(3), new RegExp(`^6e710103${nonce}000000000102000000000102004001`))
  spoke.destroy()
  t.regex(await next(7), new RegExp(`^6e710107${nonce}`))
})
