import { EventEmitter } from 'node:events'
import { checkName } from '../checks.ts'
import type { CallContext, Handler } from './types.ts'

/** An object's own functions and its classes' methods, by name. No getter is run, and nothing of Node's classes is taken. */
export function handlersOf(object: unknown): Map<string, Handler> {
  if (typeof object !== 'object' || object === null || Array.isArray(object) || object instanceof Promise) {
    throw new TypeError('the handlers must be an object of functions, such as { resize }')
  }
  const handlers = new Map<string, Handler>()
  const seen = new Set<string>()
  for (let level: object = object; level === object || isApplications(level); level = Object.getPrototypeOf(level)) {
    for (const name of Object.getOwnPropertyNames(level)) {
      const value: unknown = Object.getOwnPropertyDescriptor(level, name)?.value
      if (typeof value === 'function' && !seen.has(name) && (name !== 'constructor' || level === object)) {
        checkName(name, "a handler's name")
        handlers.set(name, value as Handler)
      }
      seen.add(name)
    }
  }
  if (handlers.size === 0) throw new TypeError('the handlers must have at least one function')
  return handlers
}

function isApplications(prototype: object | null): boolean {
  if (prototype === null || prototype === EventEmitter.prototype || prototype === EventTarget.prototype) return false
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value
  return typeof Class !== 'function' || !Function.prototype.toString.call(Class).endsWith('{ [native code] }')
}

/** Most handlers never look at their signal, and making one takes longer than all the rest of a call. */
export class Context implements CallContext {
  readonly peer: string
  #controller: AbortController | undefined

  constructor(peer: string) {
    this.peer = peer
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  static abort(context: Context, reason: unknown): void {
    ;(context.#controller ??= new AbortController()).abort(reason)
  }
}
