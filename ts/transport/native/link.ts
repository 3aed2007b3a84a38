import { timeout } from '../../base/clock.ts'
import type { NetQueueError } from '../../base/errors.ts'
import { HEADER_SIZE, totalLength } from '../../wire/frame.ts'
import { END_TIMEOUT, IGNORE } from '../link.ts'
import type { Admission, Link, LinkHandler } from '../transport.ts'
import type { Driver } from './driver.ts'
import { LinkMemory } from './payloads.ts'

interface Owner {
  /** One of its links has closed. */
  forget(link: NativeLink): void
}

/** One connection of the native engine. Its frames cross the boundary once for each flush. */
export class NativeLink implements Link {
  readonly id: number
  readonly remote: string
  /** Enough to keep the I/O thread busy between two rare reports of `written`. */
  readonly backlog = 8 * 1024 * 1024
  handler: LinkHandler = IGNORE
  /** It is a Unix socket. */
  local = false
  queued = 0
  written = 0
  readonly memory = new LinkMemory()
  connected: (() => void) | undefined = undefined
  /** What TLS says about the other end. Nothing of its certificate is verified until this is read. */
  peer: Pick<Link, 'certificate' | 'rejection'> | undefined = undefined
  private readonly driver: Driver
  private readonly owner: Owner
  private readonly mergeLimit: number
  /** For each frame: its kind plus 256 times its number of parts, the length below which a part is merged, the parts. */
  private items: (number | Uint8Array)[] = []
  private mergeable = true
  private flushed = 0
  private state: 'open' | 'ending' | 'closed' = 'open'
  private deadline: NodeJS.Timeout | undefined = undefined
  /** The engine's counters as they stood when it closed. */
  private last = { sent: 0, received: 0, copied: 0 }

  constructor(driver: Driver, id: number, remote: string, mergeLimit: number, owner: Owner) {
    this.driver = driver
    this.id = id
    this.remote = remote
    this.mergeLimit = mergeLimit
    this.owner = owner
    driver.links.set(id, this)
  }

  get transport(): Link['transport'] {
    if (!this.local) return 'tcp'
    return this.state !== 'closed' && this.driver.engine.sharesMemory(this.id) ? 'shm' : 'ipc'
  }

  get certificate(): Link['certificate'] {
    return this.peer?.certificate
  }

  get rejection(): Link['rejection'] {
    return this.peer?.rejection
  }

  get sent(): number {
    return this.state === 'closed' ? this.last.sent : this.driver.engine.sent(this.id)
  }

  get received(): number {
    return this.state === 'closed' ? this.last.received : this.driver.engine.received(this.id)
  }

  get unread(): boolean {
    return this.state !== 'closed' && this.driver.engine.hasInput(this.id)
  }

  get copied(): number {
    return this.state === 'closed' ? this.last.copied : this.driver.engine.copied(this.id)
  }

  send(kind: number, parts: readonly Uint8Array[], inPlace = this.mergeLimit): void {
    if (this.state !== 'open') return
    const limit = Math.min(inPlace, this.mergeLimit)
    this.items.push(kind + 256 * parts.length, limit)
    for (let index = 0; index < parts.length; index++) {
      this.items.push(parts[index])
      if (parts[index].length >= limit) this.mergeable = false
    }
    this.queued += HEADER_SIZE + totalLength(parts)
  }

  flush(): void {
    const { items } = this
    if (items.length === 0) return
    this.items = []
    const written = this.driver.send(this.id, items, this.queued - this.flushed, this.mergeable)
    this.flushed = this.queued
    this.mergeable = true
    if (written > this.written) this.written = written
  }

  admit({ frameSize, blockSize, heartbeat, drainEvery = 1 }: Admission): void {
    // The engine's first heartbeat must not overtake the frame that opens the link.
    this.flush()
    if (this.state === 'open') this.driver.engine.admit(this.id, frameSize, blockSize, heartbeat, drainEvery)
  }

  commit(target: Uint8Array): void {
    this.driver.addon.commit(target)
  }

  pause(paused: boolean): void {
    if (this.state === 'open') this.driver.engine.pause(this.id, paused)
  }

  end(): void {
    if (this.state !== 'open') return
    this.flush()
    this.state = 'ending'
    this.handler = IGNORE
    this.deadline = timeout(() => this.destroy(), END_TIMEOUT).unref()
    this.driver.engine.end(this.id)
  }

  destroy(): void {
    if (this.state === 'closed') return
    this.last = { sent: this.sent, received: this.received, copied: this.copied }
    this.state = 'closed'
    this.handler = IGNORE
    this.items = []
    this.memory.block = undefined
    this.deadline?.close()
    this.driver.links.delete(this.id)
    this.driver.engine.destroy(this.id)
    this.owner.forget(this)
  }

  wrote(written: number): void {
    if (written > this.written) this.written = written
    this.handler.drain()
  }

  fail(error: NetQueueError): void {
    const { handler } = this
    this.destroy()
    handler.ended(error)
  }
}
