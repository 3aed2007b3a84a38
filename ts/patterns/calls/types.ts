/** What a handler is told about a call. */
export interface CallContext {
  /** The caller's ID. */
  readonly peer: string
  /** Aborts when nobody waits for the result any more: the call timed out or was aborted, or its caller is gone. */
  readonly signal: AbortSignal
}

/** A function that peers can call. It may declare any type for its input; nothing checks that a caller keeps to it. */
export type Handler = {
  /** As a method, it accepts functions with a narrower input. */
  handle(input: unknown, context: CallContext): unknown
}['handle']

/** How a service takes calls. */
export interface ServeOptions {
  /** How many calls run at once, of all its handlers and all callers together. Default: 1 024. */
  concurrency?: number
}

/** Where a call goes, how long it may take and how often it may run. */
export interface CallOptions {
  /** A peer's ID. Default: the least busy peer that serves the name. */
  to?: string
  /** Milliseconds for the whole call, with its waits and all its attempts, or `Infinity`. Default: 30 000. */
  timeout?: number
  /** Rejects the call with the signal's reason. It is withdrawn if it has not started; else its handler's signal aborts. */
  signal?: AbortSignal
  /** How often it may run, if its handler throws or its peer is lost. Default: 1. */
  attempts?: number
  /**
   * Milliseconds before the second attempt, doubled for each later one, to at most 30 000 or this value. A function gets
   * the number of attempts so far, and returns the pause. Default: 100.
   */
  backoff?: number | ((attempts: number) => number)
}

/** The parameters of a remote handler: its input, which is optional if the handler's is, and the call's options. */
export type CallParameters<Parameters extends readonly unknown[]> = Parameters extends readonly []
  ? [input?: undefined, options?: CallOptions]
  : undefined extends Parameters[0]
    ? [input?: Parameters[0], options?: CallOptions]
    : [input: Parameters[0], options?: CallOptions]

/** The handlers of a {@link serve} as their callers see them. */
export type Remote<Handlers> = {
  readonly [
    Name in Exclude<
      keyof Handlers,
      symbol | 'then' | 'toJSON' | keyof typeof Object.prototype
    > as Handlers[Name] extends (...parameters: never) => unknown ? Name : never
  ]: Handlers[Name] extends (...parameters: infer Parameters) => infer Result
    ? (...parameters: CallParameters<Parameters>) => Promise<Awaited<Result>>
    : never
}

/** An object whose functions each take an input and a {@link CallContext}. Its other properties are not served. */
export type Servable<Handlers> = {
  [Name in keyof Handlers]: Handlers[Name] extends (...parameters: never) => unknown
    ? (input: never, context: CallContext) => unknown
    : unknown
}
