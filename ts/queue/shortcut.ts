import type { Codec } from '../serializers/codec.ts'
import { LENGTH_SIZE } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import type { Cursor } from '../session/cursor.ts'
import type { Entry } from '../session/entry.ts'
import type { Outbox } from '../session/outbox.ts'
import type { Session } from '../session/session.ts'

/**
 * The way into one open batch, for messages that are only copied. None of the application's code runs meanwhile, so
 * nothing has to be checked twice; and all that it needs is one step away, which saves a third of a `post`.
 */
export class Shortcut {
  readonly session: Session
  readonly entry: Entry
  private readonly outbox: Outbox
  private readonly cursor: Cursor

  constructor(session: Session, entry: Entry) {
    this.session = session
    this.entry = entry
    this.outbox = session.outbox
    this.cursor = session.outbox.cursor
  }

  /** Adds the message, unless it needs more than a copy, the batch has closed, or a limit is near. */
  add<Out>(codec: Codec<Out, unknown>, data: Out): boolean {
    const { entry, outbox } = this
    if (outbox.open !== entry || this.session.closing === true || codec.copy === undefined) return false
    const start = entry.end + LENGTH_SIZE
    let end = -1
    try {
      end = codec.copy(data, this.cursor.bytes, start, start + Math.min(entry.longest, entry.slack - OVERHEAD))
    } catch {
      // The long way meets the same error, and reports it.
    }
    if (end < 0) return false
    outbox.extend(entry, end - start)
    return true
  }
}
