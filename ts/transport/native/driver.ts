import type { Engine } from '../../../binding.cjs'
import type { Addon } from '../../base/addon.ts'
import { hurry, systemClock } from '../../base/clock.ts'
import { type NetQueueError, reasonOf } from '../../base/errors.ts'
import { HEADER_SIZE, writeWord } from '../../wire/frame.ts'
import { TURN_MESSAGES } from '../link.ts'
import * as row from './events.ts'
import type { NativeLink } from './link.ts'
import { Payloads } from './payloads.ts'

const ROWS = 512
/** Frames up to this long in all cross to the engine as one run of bytes. Reading a list costs more than the copy. */
const STAGING_SIZE = 2048
/** How long, in milliseconds, quick replies may follow one another before the event loop gets a turn. */
const HURRY_TIME = 1
/** After this many wake-ups in a row by one link, it is worth polling. */
const FAVOURITE = 2
/** Frames longer than this are left to the I/O threads, so a link that brings them is not polled. */
const BULK = 320 * 1024

/** A user of the driver. */
export interface Tenant {
  /** How long its links may be polled, as of its last turn. */
  readonly spin: number
  acceptable(): void
  failed(error: NetQueueError): void
  /** One of its links has closed. */
  forget(link: NativeLink): void
}

const drivers = new Map<number, Driver>()

/** One native engine, which all of this thread's communicators with the same `workers` share. */
export class Driver {
  readonly addon: Addon
  readonly engine: Engine
  readonly links = new Map<number, NativeLink>()
  readonly listeners = new Map<number, Tenant>()
  private readonly handle: number
  private readonly staging = new Uint8Array(STAGING_SIZE)
  private readonly workers: number
  private readonly tenants = new Set<Tenant>()
  private readonly payloads: Payloads
  private readonly table = new Float64Array((ROWS + 1) * row.ROW)
  private readonly objects: (ArrayBuffer | string)[] = []
  /** The link that brought the last frames, and how many times in a row. */
  private latest: NativeLink | undefined = undefined
  private streak = 0
  private due = false
  private hurryUntil = 0
  /** The table's rows that are still to be handed out, and the objects that have been. */
  private next = 0
  private end = 0
  private taken = 0
  /** The engine holds events that did not fit in the table; its I/O threads have announced more. */
  private unfetched = false
  private uncollected = false

  private constructor(addon: Addon, workers: number) {
    this.addon = addon
    this.workers = workers
    this.payloads = new Payloads(this.table)
    const copying = process.env.NET_QUEUE_COPY_BUFFERS === '1'
    this.engine = new addon.Engine(workers, copying, () => this.woken(), this.table, this.staging)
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

  /** A communicator's turn has ended, and it waits. The poll comes a turn later, after the others have written too. */
  expect(): void {
    if (this.streak >= FAVOURITE) this.comeBack()
  }

  private comeBack(): void {
    if (this.due) return
    this.due = true
    setImmediate(this.visit)
  }

  private get behind(): boolean {
    return this.next < this.end || this.unfetched || this.uncollected
  }

  private woken(): void {
    const { behind } = this
    this.uncollected = true
    if (!behind) this.drain()
    if (this.behind) this.comeBack()
  }

  private readonly visit = (): void => {
    this.hurryUntil = systemClock.now() + HURRY_TIME
    this.poll()
  }

  private readonly poll = (): void => {
    const { latest } = this
    const spin = latest?.tenant.spin ?? 0
    this.due = false
    if (this.tenants.size === 0) return
    const polled = !this.behind
    if (polled) {
      if (spin === 0 || !latest || this.streak < FAVOURITE) return this.engine.rest()
      if (!this.addon.poll(this.handle, latest.id, spin)) return
      this.unfetched = true
    } else if (spin > 0 && latest && this.streak >= FAVOURITE) this.addon.hold(this.handle, latest.id)
    // A link must not stay leased while this thread sleeps, so this comes back behind the turn that the frames begin.
    if (polled && systemClock.now() < this.hurryUntil) {
      this.due = true
      hurry(this.poll)
    }
    this.drain()
    this.comeBack()
  }

  /** Hands out events until they run out, or this turn has had its share of messages. */
  private drain(): void {
    let allowance = TURN_MESSAGES
    let framed = false
    while (allowance > 0 && this.behind && this.tenants.size > 0) {
      const at = this.next
      if (at === this.end) this.fetch()
      else {
        this.next += row.ROW
        if (this.table[at] >= row.IN_SCRATCH) framed = true
        allowance -= this.dispatch(at) ?? 0
      }
    }
    // So many messages keep this thread busy, and an I/O thread can read the next ones meanwhile.
    if (allowance <= 0) this.streak = 0
    else if (framed && this.streak < FAVOURITE) this.streak++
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
    if (link !== this.latest) this.streak = 0
    if (table[at + 4] > BULK) this.streak = -1
    this.latest = link
    if (this.payloads.needsTurn()) this.hurryUntil = 0
    return this.payloads.deliver(link.handler, link.memory, at, object as ArrayBuffer)
  }

  private fail(error: NetQueueError): void {
    drivers.delete(this.workers)
    for (const tenant of this.tenants) tenant.failed(error)
  }
}
