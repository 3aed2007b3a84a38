import { inspect } from 'node:util'
import { Group } from '../../base/validate.ts'
import type { Communicator } from '../../queue/communicator.ts'
import { isChannelName } from '../../wire/channel-name.ts'
import { hubOf } from '../hub.ts'
import { checkName } from '../checks.ts'
import { MAX_HANDLERS } from '../limits.ts'
import { type Service, serviceOf } from '../service.ts'
import { type CallSettings, DEFAULTS, resolveCall } from './call.ts'
import type { Caller } from './caller.ts'
import { handlersOf } from './handlers.ts'
import type { CallOptions, Handler, Remote, Servable, ServeOptions } from './types.ts'

const CONCURRENCY = 1024

/**
 * Lets the peers call an object's own functions and its class's methods. Each gets the call's input and a
 * {@link CallContext}, and returns the result or a promise of it.
 *
 * @throws A `TypeError` for a name that the communicator serves already, a `RangeError` past 1 024 names, or `CLOSED`.
 * @example
 * ```ts
 * export const handlers = { add: ([a, b]: number[]) => a + b }
 * await using service = serve(queue, handlers, { concurrency: 4 })
 * ```
 */
export function serve(
  queue: Communicator<never, unknown>,
  handlers: Record<string, Handler>,
  options?: ServeOptions,
): Service
/** The same for an instance of a class, or an object that has other properties too. */
export function serve<Handlers extends object>(
  queue: Communicator<never, unknown>,
  handlers: Handlers & Servable<Handlers>,
  options?: ServeOptions,
): Service
export function serve(queue: Communicator<never, unknown>, handlers: object, options?: ServeOptions): Service {
  const { callee } = hubOf(queue)
  const group = new Group(options, '')
  const concurrency = group.finish(group.integer('concurrency', 1, Infinity, CONCURRENCY))
  return serviceOf(callee.serve(handlers, handlersOf(handlers), Math.min(concurrency, 2 ** 30)))
}

/**
 * Runs a peer's handler and resolves with its result. It runs at most once for each attempt, through any number of broken
 * links. Leave `input` unchanged until the call settles. {@link remote} is the typed form.
 *
 * @throws As a rejection: `REMOTE` if the handler threw; `TIMEOUT`, `NO_HANDLER`, `UNSUPPORTED`, `ENCODE`, `DECODE` or
 * `TOO_LARGE`; or what ended the session. The error's `outcome` says whether the handler may have run.
 * @example
 * ```ts
 * const sum = await call(queue, 'add', [1, 2], { timeout: 1000 })
 * ```
 */
export function call<Result = unknown>(
  queue: Communicator<never, unknown>,
  name: string,
  input?: unknown,
  options?: CallOptions,
): Promise<Result> {
  try {
    checkName(name, "a call's name")
    return start(hubOf(queue).caller, name, input, options, DEFAULTS) as Promise<Result>
  } catch (error) {
    return Promise.reject(error)
  }
}

/**
 * A proxy whose methods make a {@link call} of their name. Awaiting or logging it makes no call, so `then`, `toJSON` and
 * the names of `Object.prototype` are reached only with `call`.
 *
 * @typeParam Handlers - The type of the object that the other side serves.
 * @param defaults - The options of its calls, each of which can give its own.
 * @example
 * ```ts
 * const api = remote<typeof handlers>(queue, { timeout: 10_000 })
 * const sum = await api.add([1, 2], { attempts: 3 })
 * ```
 */
export function remote<Handlers = Record<string, (input?: unknown) => unknown>>(
  queue: Communicator<never, unknown>,
  defaults?: CallOptions,
): Remote<Handlers> {
  const { caller } = hubOf(queue)
  const settings = resolveCall(defaults, DEFAULTS)
  // The proxy is the prototype, so each name passes through it once, and is then a plain property.
  const maker = new Proxy(Object.defineProperty({}, inspect.custom, { value: () => '[net-queue remote]' }), {
    get(target, name) {
      if (typeof name === 'symbol' || name in target || name === 'then' || name === 'toJSON')
        return Reflect.get(target, name)
      const method = (input: unknown, options?: CallOptions): Promise<unknown> =>
        valid ? start(caller, name, input, options, settings) : call(queue, name)
      const valid = isChannelName(name)
      if (made++ < MAX_HANDLERS)
        Reflect.defineProperty(api, name, { value: method, writable: true, configurable: true })
      return method
    },
  })
  const api: object = Object.create(maker)
  let made = 0
  return api as Remote<Handlers>
}

function start(
  caller: Caller,
  name: string,
  input: unknown,
  options: CallOptions | undefined,
  defaults: CallSettings,
): Promise<unknown> {
  try {
    return caller.call(name, input, resolveCall(options, defaults))
  } catch (error) {
    return Promise.reject(error)
  }
}
