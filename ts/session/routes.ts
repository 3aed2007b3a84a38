import type { Clock, Timer } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import { wasRefused } from '../transport/link.ts'
import type { Route } from './side.ts'

/** Chooses among a client's addresses. It stays with the server that has its session while that may come back. */
export class Routes {
  private readonly routes: readonly Route[]
  private readonly clock: Clock
  private readonly failover: number
  private index: number
  /** Runs from the start of an outage until it is time to try another address. */
  private patience: Timer | undefined
  private loyal = false

  constructor(routes: readonly Route[], clock: Clock, failover: number) {
    this.routes = routes
    this.clock = clock
    this.failover = failover
    this.index = this.several ? Math.floor(clock.random() * routes.length) : 0
  }

  get several(): boolean {
    return this.routes.length > 1
  }

  get current(): Route {
    return this.routes[this.index]
  }

  /** An outage begins. If it lasts and the address is still the same, that changes and `redial` is called. */
  search(hasSession: boolean, redial: () => void): void {
    this.stop()
    this.loyal = hasSession
    if (!this.several) return
    this.patience = this.clock.after(this.failover, () => {
      this.next()
      redial()
    })
  }

  failed(error: NetQueueError): void {
    if (!this.loyal || wasRefused(error)) this.next()
  }

  /** The server will not have this client, whatever it holds. */
  release(): void {
    this.loyal = false
  }

  next(): void {
    this.stop()
    this.loyal = false
    this.index = (this.index + 1) % this.routes.length
  }

  stop(): void {
    this.patience?.cancel()
  }
}
