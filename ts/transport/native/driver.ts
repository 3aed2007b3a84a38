import type { Engine } from '../../../binding.cjs'
import type { Addon } from '../../addon.ts'
import { type NetQueueError, reasonOf } from '../../errors.ts'
import { adopt, allocateSlab, BLOCK_THRESHOLD } from '../../memory.ts'
import { CHUNK, RAW } from '../frame.ts'
import * as row from './events.ts'
import type { NativeLink } from './link.ts'

const ROWS = 512
/** After this many wake-ups in a row by one link, it is worth polling. */
const FAVOURITE = 2

/** A user of the driver. */
export interface Tenant {
  acceptable(): void
  failed(error: NetQueueError): void
}

const drivers = new Map<number, Driver>()

/** One native engine, which all of this thread's communicators with the same `workers` share. */
export class Driver {
  readonly engine: Engine
  readonly links = new Map<number, NativeLink>()
  readonly listeners = new Map<number, Tenant>()
  private readonly workers: number
  private readonly tenants = new Set<Tenant>()
  private readonly detach: (buffer: ArrayBuffer) => void
  private readonly table = new Float64Array((ROWS + 1) * row.ROW)
  private readonly objects: (ArrayBuffer | string)[] = []
  private slab = allocateSlab()
  private slabBuffer = this.slab.buffer
  /** The link that brought the last frames, and how many times in a row. */
  private latest: NativeLink | undefined = undefined
  private streak = 0
  private spin = 0
  private restDue = false

  private constructor(addon: Addon, workers: number) {
    this.workers = workers
    // Where `transfer` exists it is the safe way: the addon's would abort on a buffer that has a detach key.
    const { transfer } = ArrayBuffer.prototype as Partial<ArrayBuffer>
    this.detach = transfer ? (buffer) => void transfer.call(buffer, 0) : addon.detach
    this.engine = new addon.Engine(workers, process.env.NET_QUEUE_COPY_BUFFERS === '1', () => this.drain(true))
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

  /** A communicator's turn has ended. The poll comes a turn later, after the others have written too. */
  rest(spin: number): void {
    if (spin > this.spin) this.spin = spin
    if (this.restDue || spin === 0) return
    this.restDue = true
    setImmediate(this.poll)
  }

  private readonly poll = (): void => {
    const { spin, latest } = this
    this.spin = 0
    this.restDue = false
    if (this.tenants.size === 0) return
    if (spin === 0 || !latest || this.streak < FAVOURITE) return this.engine.rest()
    if (!this.engine.poll(latest.id, spin)) return
    this.drain(false)
    // The link must not stay leased while this thread sleeps. This is queued behind the turn that the frames began.
    this.restDue = true
    setImmediate(this.poll)
  }

  private drain(collect: boolean): void {
    const { table } = this
    for (let more = this.tenants.size > 0; more; collect = false) {
      let count: number
      try {
        count = this.engine.drain(collect, table, this.slab, this.objects)
      } catch (error) {
        this.fail(row.engineFailed(reasonOf(error)))
        break
      }
      this.dispatch(count)
      more = table[1] === 1 && this.tenants.size > 0
      if (more && this.slab.length - table[0] < BLOCK_THRESHOLD) {
        this.slab = allocateSlab()
        this.slabBuffer = this.slab.buffer
        table[0] = 0
      }
    }
  }

  private dispatch(count: number): void {
    const { table, objects } = this
    let taken = 0
    let framed = false
    for (let at = row.ROW; count-- > 0; at += row.ROW) {
      const type = table[at]
      const link = this.links.get(table[at + 1])
      const object = type === row.ENDED || type === row.IN_BUFFER || type === row.IN_NEW_BLOCK ? objects[taken++] : ''
      if (type === row.ACCEPTABLE) this.listeners.get(table[at + 1])?.acceptable()
      else if (!link) continue
      else if (type === row.WRITTEN) link.wrote(table[at + 2])
      else if (type === row.CONNECTED) link.connected?.()
      else if (type === row.ENDED) link.fail(row.endError(table[at + 2], table[at + 3], object as string, link.remote))
      else {
        if (link !== this.latest) this.streak = 0
        this.latest = link
        framed = true
        this.deliver(link, type, at, object as ArrayBuffer)
      }
    }
    if (taken > 0) objects.length = 0
    if (framed && this.streak < FAVOURITE) this.streak++
  }

  private deliver(link: NativeLink, type: number, at: number, object: ArrayBuffer): void {
    const { table } = this
    const kind = table[at + 2] & 0xff
    const length = table[at + 4]
    if (type === row.IN_NEW_BLOCK) link.block = new Uint8Array(object)
    const block = type >= row.IN_NEW_BLOCK ? link.block : undefined
    const bytes = new Uint8Array(
      type === row.IN_SLAB ? this.slabBuffer : (block?.buffer ?? object),
      table[at + 3],
      length,
    )
    if ((type === row.IN_NEW_BLOCK || type === row.IN_BUFFER) && (kind === CHUNK || kind === RAW))
      adopt(object, this.detach)
    if (kind !== CHUNK) return link.handler.frame(kind, bytes)
    const size = table[at + 5]
    const offset = table[at + 6]
    if (offset + length === size) link.block = undefined
    link.handler.chunk({ flags: table[at + 2] >> 8, size, offset, bytes, block })
  }

  private fail(error: NetQueueError): void {
    drivers.delete(this.workers)
    for (const tenant of this.tenants) tenant.failed(error)
  }
}
