import type { NetQueueError } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import type { Receipt } from './receipt.ts'

/** The calls of `flush` that wait for an outbox, each for its entries up to an ordinal. */
export class Flushes {
  private readonly waits = new Fifo<{ ordinal: number; receipt: Receipt }>()

  get empty(): boolean {
    return this.waits.length === 0
  }

  add(ordinal: number, receipt: Receipt): void {
    this.waits.push({ ordinal, receipt: receipt.share() })
  }

  /** The entry of this ordinal is lost. */
  fail(ordinal: number, error: NetQueueError): void {
    for (let index = 0; index < this.waits.length; index++) {
      const wait = this.waits.at(index)
      if (wait && wait.ordinal >= ordinal) wait.receipt.fail(error)
    }
  }

  /** Every entry before this ordinal is finished. */
  settle(oldest: number): void {
    while ((this.waits.at(0)?.ordinal ?? Infinity) < oldest) this.waits.shift()?.receipt.done()
  }
}
