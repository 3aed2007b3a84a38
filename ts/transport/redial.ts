import { ConnectionError, type NetQueueError } from '../base/errors.ts'
import type { Transport, TransportEvents } from './transport.ts'

/** The same failure, as one that another link may not meet. */
export function transient(error: NetQueueError): NetQueueError {
  return error.code === 'CONNECT' ? error : new ConnectionError('CONNECT', error.message, { cause: error })
}

/**
 * Makes every failure of `connect` worth another attempt once one has succeeded. While a broker or a proxy is being
 * redeployed it may give any answer: no route, no such user, the wrong certificate. Before the first link that is
 * taken for a mistake in the options; after it, each kind is a warning, once for each outage.
 */
export function redialing(connect: Transport['connect'], events: TransportEvents): Transport['connect'] {
  let warned: Set<string> | undefined
  return async (signal) => {
    try {
      const link = await connect(signal)
      warned = new Set(['CONNECT'])
      return link
    } catch (thrown) {
      const error = thrown as NetQueueError
      if (!warned || signal.aborted || error.code === 'CLOSED') throw error
      if (!warned.has(error.code)) events.warning(error)
      warned.add(error.code)
      throw transient(error)
    }
  }
}

/** A cause for which `wasRefused` is true. */
export function nobodyListens(reason: string): Error {
  return Object.assign(new Error(reason), { code: 'ECONNREFUSED' })
}
