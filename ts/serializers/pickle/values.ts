// A pickle fills its containers after it has shared them, and only a full dict shows whether it is an object or a Map.
// So the reader first builds the nodes here, and `resolve` then turns them into JavaScript values.
import { type Budget, LIMITS, quoted, refuse } from './limits.ts'

/** @internal A Python container. A dict's items are its keys and values in turn. */
export class Container {
  readonly kind: 'list' | 'tuple' | 'set' | 'dict'
  items: unknown[]
  /** Set as soon as `resolve` reaches it, so that shared and circular references meet the same object. */
  resolved: object | undefined = undefined

  constructor(kind: Container['kind'], items: unknown[]) {
    this.kind = kind
    this.items = items
  }
}

/** @internal A known function or class, or something made by one. */
export abstract class Part {
  /** Python's name for it, or for its type. */
  abstract readonly name: string
  /** What the application gets. It stays undefined in a part that only serves to make others. */
  value: unknown = undefined

  /** Takes the state that Python would hand to `__setstate__`. */
  build(_state: unknown, _budget: Budget): void {
    refuse(`it sets attributes on ${quoted(this.name)}`)
  }
}

/** @internal Stands in for calling a global. Returns undefined if Python would never have written these arguments. */
export type Recipe = (args: readonly unknown[], budget: Budget) => unknown

/** @internal A name that the pickle looked up. */
export class Global extends Part {
  readonly name: string
  readonly recipe: Recipe

  constructor(name: string, recipe: Recipe) {
    super()
    this.name = name
    this.recipe = recipe
  }
}

/** @internal The items of a tuple; none for anything else. */
export function tupleOf(node: unknown): readonly unknown[] | undefined {
  return node instanceof Container && node.kind === 'tuple' ? node.items : undefined
}

/** @internal The JavaScript value of a node. */
export function resolve(node: unknown, depth: number): unknown {
  if (typeof node !== 'object') return node
  if (node instanceof Part) return node.value ?? refuse(`${quoted(node.name)} has no JavaScript value`)
  if (!(node instanceof Container)) return node
  if (node.resolved !== undefined) return node.resolved
  if (depth >= LIMITS.depth) refuse(`it nests more than ${LIMITS.depth} containers`)

  const { kind, items } = node
  if (kind === 'dict') return resolveDict(node, depth + 1)
  if (kind === 'set') {
    const set = (node.resolved = new Set())
    for (const item of items) set.add(resolve(item, depth + 1))
    if (set.size !== items.length) refuse('two members of a set are the same in JavaScript')
    return set
  }
  node.resolved = items
  for (let i = 0; i < items.length; i++) items[i] = resolve(items[i], depth + 1)
  return items
}

function resolveDict(node: Container, depth: number): object {
  const { items } = node
  if (items.length / 2 > LIMITS.entries) refuse(`a dict has more than ${LIMITS.entries} entries`)
  let named = true
  for (let i = 0; named && i < items.length; i += 2) {
    const key = items[i]
    named = typeof (key instanceof Part ? key.value : key) === 'string'
  }
  const twice = 'two keys of a dict are the same in JavaScript'

  if (!named) {
    const map = (node.resolved = new Map())
    for (let i = 0; i < items.length; i += 2) map.set(resolve(items[i], depth), resolve(items[i + 1], depth))
    if (map.size !== items.length / 2) refuse(twice)
    return map
  }
  const object: Record<string, unknown> = (node.resolved = {})
  for (let i = 0; i < items.length; i += 2) {
    const key = resolve(items[i], depth) as string
    const value = resolve(items[i + 1], depth)
    if (!(key in object)) object[key] = value
    else if (Object.hasOwn(object, key)) refuse(twice)
    // Assigning an inherited name, `__proto__` above all, could run its setter.
    else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true })
  }
  return object
}
