/** The constants that every `DOMException` inherits. */
const DOM_CONSTANT = /^[A-Z_]+_ERR$/

/**
 * @internal The properties that an error takes along: its own, and those that it inherits from classes below `base`,
 * which the receiver does not have. A `DOMException` has even its `message` there. Methods stay behind.
 */
export function errorKeys(error: object, base: object = Object.getPrototypeOf(error)): string[] {
  const keys = new Set<string>()
  for (const key of Object.getOwnPropertyNames(error)) {
    const property = Object.getOwnPropertyDescriptor(error, key)
    if (property?.enumerable || typeof property?.value !== 'function') keys.add(key)
  }
  for (let link = Object.getPrototypeOf(error); link !== base; link = Object.getPrototypeOf(link)) {
    for (const key of Object.getOwnPropertyNames(link)) {
      if (!keys.has(key) && !DOM_CONSTANT.test(key) && holdsData(error, key)) keys.add(key)
    }
  }
  return [...keys]
}

function holdsData(error: object, key: string): boolean {
  try {
    const value: unknown = Reflect.get(error, key)
    return value !== undefined && typeof value !== 'function'
  } catch {
    // A getter that does not apply to this instance.
    return false
  }
}
