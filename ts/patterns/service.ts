/** Handlers or a stream acceptor, for as long as they take new work. */
export interface Service extends AsyncDisposable {
  /** Stops taking new work, and resolves when what has begun is over. Idempotent; `await using` calls it. */
  close(): Promise<void>
}

/** @internal A service whose `close` runs once. */
export function serviceOf(stop: () => Promise<void>): Service {
  let closed: Promise<void> | undefined
  const close = (): Promise<void> => (closed ??= stop())
  return { close, [Symbol.asyncDispose]: close }
}
