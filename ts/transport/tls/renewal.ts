import { X509Certificate } from 'node:crypto'
import { timeout } from '../../base/clock.ts'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import type { SecurityOptions } from '../options.ts'
import type { TransportEvents } from '../transport.ts'
import { loadSecurity, type Role, type Security } from './security.ts'
import { Sources } from './sources.ts'

/** How often a server looks at its files. Polling also sees a swapped symbolic link, and works on every file system. */
const POLL_PERIOD = 1000

/** What `build` makes of the `security` option, made anew when its files change. A client asks before each attempt. */
export class Renewable<T> {
  private readonly options: SecurityOptions
  private readonly role: Role
  private readonly events: TransportEvents
  private readonly build: (security: Security) => T | Promise<T>
  private readonly sources = new Sources()
  private loaded: { security: Security; value: T } | undefined
  private loading: Promise<T> | undefined
  /** Why the new files are not in use, and how many times in a row that was found. */
  private failure: { reason: string; count: number } | undefined
  private timer: NodeJS.Timeout | undefined
  private stopped = false

  constructor(
    options: SecurityOptions,
    role: Role,
    events: TransportEvents,
    build: (security: Security) => T | Promise<T>,
  ) {
    this.options = options
    this.role = role
    this.events = events
    this.build = build
  }

  /** Rejects with `TLS` if the first files are unusable. Later ones are a warning, and the last good result stays. */
  latest(): Promise<T> {
    return (this.loading ??= this.refresh().finally(() => (this.loading = undefined)))
  }

  /** For servers: calls `use` with each new result, until `stop`. */
  watch(use: (value: T) => void): void {
    if (this.stopped || !this.sources.hasFiles) return
    const poll = async (): Promise<void> => {
      const before = this.loaded?.value
      const value = await this.latest()
      if (value !== before && !this.stopped) use(value)
      this.watch(use)
    }
    this.timer = timeout(poll, POLL_PERIOD).unref()
  }

  stop(): void {
    this.stopped = true
    this.timer?.close()
  }

  private async refresh(): Promise<T> {
    const old = this.loaded
    if (old && !this.failure && !(await this.sources.changed())) return old.value
    try {
      const security = await loadSecurity(this.options, this.role, this.sources)
      if (old && isInDate(old.security) && !isInDate(security)) {
        throw new Error('the new certificate has expired or is not valid yet')
      }
      this.loaded = { security, value: await this.build(security) }
      this.failure = undefined
      return this.loaded.value
    } catch (error) {
      if (!old) throw error
      this.complain(error)
      return old.value
    }
  }

  private complain(cause: unknown): void {
    const reason = reasonOf(cause)
    const count = this.failure?.reason === reason ? this.failure.count + 1 : 1
    this.failure = { reason, count }
    // A key and its certificate are replaced one after the other, so a server that looked in between looks again first.
    if (count !== (this.role === 'server' ? 2 : 1) || this.stopped) return
    this.events.warning(new NetQueueError('TLS', `the earlier TLS files stay in use, because ${reason}`, { cause }))
  }
}

function isInDate({ cert }: Security): boolean {
  if (cert === undefined) return true
  const { validFrom, validTo } = new X509Certificate(cert)
  return Date.parse(validFrom) <= Date.now() && Date.now() <= Date.parse(validTo)
}
