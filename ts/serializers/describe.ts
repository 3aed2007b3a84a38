/** @internal Names the type of a value for an error message, such as "a function" or "an instance of Point". */
export function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value)
  if (typeof value !== 'object') return `a ${typeof value}`
  const prototype: object | null = Object.getPrototypeOf(value)
  if (prototype === null || prototype === Object.prototype) return 'a plain object'
  const name: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value?.name
  return typeof name === 'string' && name !== '' ? `an instance of ${name}` : 'an object with an unnamed prototype'
}

const builtinNames = new WeakMap<object, string | undefined>([[Buffer.prototype, 'Buffer']])

/** @internal The source text of the class that has this prototype, or nothing. */
export function sourceOf(prototype: object): string {
  const owner: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value
  return typeof owner === 'function' && owner.prototype === prototype ? Function.prototype.toString.call(owner) : ''
}

/** @internal The name of the built-in class that has this prototype, in this `vm` context or in any other. */
export function builtinName(prototype: object): string | undefined {
  if (!builtinNames.has(prototype)) {
    builtinNames.set(prototype, /^function (\w+)\(\) \{\s+\[native code\]\s+\}$/.exec(sourceOf(prototype))?.[1])
  }
  return builtinNames.get(prototype)
}
