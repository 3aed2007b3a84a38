import { inspect } from 'node:util'

/** Of a topic or a pattern, in bytes of UTF-8. */
const MAX_SIZE = 256
/** The topics and the matches that are remembered. */
const REMEMBERED = 16_384

interface Entry<Item> {
  readonly item: Item
  readonly words: readonly string[]
}

/** What is wrong with a topic, or with a pattern, which may have wildcards. */
export function faultOf(text: unknown, wildcards: boolean): string | undefined {
  if (typeof text !== 'string') return 'must be a string'
  if (Buffer.byteLength(text) > MAX_SIZE) return `must be at most ${MAX_SIZE} bytes`
  if (!text.isWellFormed() || /\p{Cc}/u.test(text)) return 'must be text without control characters'
  const words = text.split('.')
  if (words.includes('')) return 'must be words joined by single dots'
  if (!wildcards) return words.some(isWildcard) ? 'must have no wildcard' : undefined
  return words.slice(0, -1).includes('>') ? 'may have > only as its last word' : undefined
}

export function check(text: unknown, what: 'topic' | 'pattern'): void {
  const fault = faultOf(text, what === 'pattern')
  if (fault) throw new TypeError(`a ${what} ${fault}, not ${inspect(text, { depth: -1, maxStringLength: 80 })}`)
}

/** Finds the items whose patterns match a topic, and remembers what `derive` makes of them. */
export class Matcher<Item, Result> {
  private readonly derive: (items: Item[]) => Result
  /** By the words before the first wildcard, each with its dot. */
  private readonly buckets = new Map<string, Set<Entry<Item>>>()
  private readonly known = new Map<string, Result>()
  private weight = 0

  constructor(derive: (items: Item[]) => Result) {
    this.derive = derive
  }

  /** Returns the function that removes it. */
  add(pattern: string, item: Item): () => void {
    const words = pattern.split('.')
    const wild = words.findIndex(isWildcard)
    const key = wild < 0 ? `${pattern}.` : [...words.slice(0, wild), ''].join('.')
    const bucket = this.buckets.get(key) ?? new Set()
    const entry = { item, words }
    this.buckets.set(key, bucket.add(entry))
    this.forget()
    return () => {
      if (bucket.delete(entry) && bucket.size === 0) this.buckets.delete(key)
      this.forget()
    }
  }

  /** Undefined for what is no topic. */
  match(topic: string): Result | undefined {
    const known = this.known.get(topic)
    if (known !== undefined || faultOf(topic, false)) return known
    const words = topic.split('.')
    const items: Item[] = []
    for (let count = 0, key = ''; count <= words.length; key += `${words[count++]}.`) {
      for (const entry of this.buckets.get(key) ?? []) if (matches(entry.words, words)) items.push(entry.item)
    }
    if (this.weight > REMEMBERED) this.forget()
    const result = this.derive(items)
    this.known.set(topic, result)
    this.weight += 1 + items.length
    return result
  }

  forget(): void {
    if (this.weight > 0) this.known.clear()
    this.weight = 0
  }
}

function isWildcard(word: string): boolean {
  return word === '*' || word === '>'
}

function matches(pattern: readonly string[], words: readonly string[]): boolean {
  const fits = pattern.at(-1) === '>' ? words.length >= pattern.length : words.length === pattern.length
  return fits && pattern.every((word, index) => word === words[index] || isWildcard(word))
}
