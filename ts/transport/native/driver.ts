import { AsyncResource } from 'node:async_hooks'
import type { Engine } from '../../../binding.cjs'
import type { Addon } from '../../base/addon.ts'
import { immediate } from '../../base/clock.ts'
import { type NetQueueError, reasonOf } from '../../base/errors.ts'
import { HEADER_SIZE, writeWord } from '../../wire/frame.ts'
import { busyPoll } from '../busy-poll.ts'
import { TURN_MESSAGES } from '../link.ts'
import { noteRead } from '../prompt-reply.ts'
import type { Link } from '../transport.ts'
import * as row from './events.ts'
import { type LinkMemory, Payloads } from './payloads.ts'

const ROWS = 512
/** Frames up to this long in all cross to the engine as one run of bytes. Reading a list costs more than the copy. */
const STAGING_SIZE = 2048

/** The async context of the engine's callbacks, which belongs to no communicator. */
const context = new AsyncResource('net-queue')

/** A user of the driver. */
export interface Tenant {
  acceptable(): void
  failed(error: NetQueueError): void
}

/** A link, as the driver hands it the engine's events. */
interface DrivenLink extends Pick<Link, 'handler' | 'remote'> {
  readonly id: number
  readonly memory: LinkMemory
  readonly connected: (() => void) | undefined
  wrote(written: number): void
  fail(error: NetQueueError): void
}

const drivers = new Map<number, Driver>()

/** One native engine, which all of this thread's communicators with the same `workers` share. */
export class Driver {
  readonly addon: Addon
  readonly engine: Engine
  readonly links = new Map<number, DrivenLink>()
  readonly listeners = new Map<number, Tenant>()
  private readonly handle: number
  private readonly staging = new Uint8Array(STAGING_SIZE)
  private readonly workers: number
  private readonly tenants = new Set<Tenant>()
  private readonly payloads: Payloads
  private readonly table = new Float64Array((ROWS + 1) * row.ROW)
  private readonly objects: (ArrayBuffer | string)[] = []
  /** The link that brought the last frame, and whether it also brought those of the delivery before. */
  private latest: DrivenLink | undefined = undefined
  private repeated = false
  /** Payload bytes in the delivery in progress, or -1 if it has had no frame. */
  private delivered = -1
  private scheduled = false
  /** The table's rows that are still to be handed out, and the objects that have been. */
  private next = 0
  private end = 0
  private taken = 0
  /** The engine holds events or readable sockets that are not in the table; its I/O threads have announced more. */
  private unfetched = false
  private uncollected = false

  private constructor(addon: Addon, workers: number) {
    this.addon = addon
    this.workers = workers
    this.payloads = new Payloads(this.table)
    const copying = process.env.NET_QUEUE_COPY_BUFFERS === '1'
    const readable = loopCanWatch() ? this.readable : undefined
    this.engine = context.runInAsyncScope(
      () => new addon.Engine(workers, copying, this.woken, this.table, this.staging, readable),
    )
    this.handle = this.engine.handle
  }

  static join(addon: Addon, workers: number, tenant: Tenant): Driver {
    let driver = drivers.get(workers)
    if (!driver) drivers.set(workers, (driver = new Driver(addon, workers)))
    driver.tenants.add(tenant)
    return driver
  }

  leave(tenant: Tenant): void {
    if (!this.tenants.delete(tenant) || this.tenants.size > 0) return
    if (drivers.get(this.workers) === this) drivers.delete(this.workers)
    this.latest = undefined
    this.engine.stop()
  }

  /** Sends the frames of `NativeLink.items`, `length` bytes on the wire. Returns the link's bytes written, or 0. */
  send(id: number, items: readonly (number | Uint8Array)[], length: number, mergeable: boolean): number {
    busyPoll?.moved(length)
    if (!mergeable || length > STAGING_SIZE) return this.addon.send(this.handle, id, items, items.length)
    const { staging } = this
    let at = 0
    for (let index = 0; index < items.length;) {
      const header = items[index] as number
      const start = at
      at += HEADER_SIZE
      index += 2
      for (const end = index + (header >>> 8); index < end; index++) {
        const part = items[index] as Uint8Array
        staging.set(part, at)
        at += part.length
      }
      writeWord(staging, start, header & 0xff, at - start - HEADER_SIZE)
    }
    return this.addon.sendStaged(this.handle, id, at)
  }

  /** A communicator's turn has ended, and it waits. It may poll for `spin` milliseconds. */
  expect(spin: number): void {
    if (!this.behind) busyPoll?.expect(spin, this.repeated ? this.readLatest : undefined)
  }

  private get behind(): boolean {
    return this.next < this.end || this.unfetched || this.uncollected
  }

  /** The event loop has found input on a socket. */
  private readonly readable = (): void => {
    this.unfetched = true
    this.deliver()
  }

  /** An I/O thread has events. */
  private readonly woken = (): void => {
    this.uncollected = true
    if (!this.scheduled) this.deliver()
  }

  private readonly readLatest = (budget: number): void => {
    const { latest } = this
    if (latest && this.addon.poll(this.handle, latest.id, budget)) context.runInAsyncScope(this.readable)
  }

  private readonly resume = (): void => {
    this.scheduled = false
    this.deliver()
  }

  /** Hands out events until they run out, or this turn has had its share of messages. The rest follow a turn later. */
  private deliver(): void {
    let allowance = TURN_MESSAGES
    this.delivered = -1
    while (allowance > 0 && this.behind && this.tenants.size > 0) {
      const at = this.next
      if (at === this.end) this.fetch()
      else {
        this.next += row.ROW
        allowance -= this.dispatch(at) ?? 0
      }
    }
    if (this.delivered >= 0) busyPoll?.arrived(this.delivered)
    // Not sooner, or a peer that never pauses could keep the loop above going.
    if (this.table[2] === 1) this.uncollected = true
    if (this.scheduled || !this.behind || this.tenants.size === 0) return
    this.scheduled = true
    immediate(this.resume)
  }

  /** Fills the table. New events are collected only once the earlier ones are out, so the engine's rings bound them. */
  private fetch(): void {
    const { table } = this
    const collect = !this.unfetched
    if (collect) this.uncollected = false
    this.next = this.end = row.ROW
    this.taken = 0
    try {
      const count = this.addon.drain(this.handle, collect, this.payloads.scratch, this.objects)
      this.end += row.ROW * count
      this.unfetched = table[1] === 1
    } catch (error) {
      this.unfetched = this.uncollected = false
      table[2] = 0
      this.fail(row.engineFailed(reasonOf(error)))
    }
  }

  private dispatch(at: number): number | void {
    const { table, objects } = this
    const type = table[at]
    const link = this.links.get(table[at + 1])
    let object: ArrayBuffer | string = ''
    if (type === row.ENDED || (type > row.IN_SCRATCH && type < row.IN_BLOCK)) {
      object = objects[this.taken]
      objects[this.taken++] = ''
    }
    if (type === row.ACCEPTABLE) return this.listeners.get(table[at + 1])?.acceptable()
    if (!link) return
    if (type === row.WRITTEN) return link.wrote(table[at + 2])
    if (type === row.CONNECTED) return link.connected?.()
    if (type === row.ENDED) return link.fail(row.endError(table[at + 2], table[at + 3], object as string, link.remote))
    if (this.delivered < 0) this.repeated = noteRead(link.id, this.unfetched ? Infinity : table[0])
    this.latest = link
    this.delivered = Math.max(this.delivered, 0) + table[at + 4]
    return this.payloads.deliver(link.handler, link.memory, at, object as ArrayBuffer)
  }

  private fail(error: NetQueueError): void {
    drivers.delete(this.workers)
    for (const tenant of this.tenants) tenant.failed(error)
  }
}

/** Bun and Deno have no real libuv, Electron runs it inside another loop, and on Windows it cannot share a socket. */
function loopCanWatch(): boolean {
  const { bun, deno, electron } = process.versions
  return !bun && !deno && !electron && process.platform !== 'win32' && process.env.NET_QUEUE_IO_THREAD !== '1'
}
