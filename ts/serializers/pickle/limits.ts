import { NetQueueError } from '../../base/errors.ts'

/** @internal What one pickle may hold. A byte of it can ask for hundreds of bytes of heap, so its length is no bound. */
export const LIMITS = {
  /** Containers inside containers, read or written. */
  depth: 512,
  /** Values of any kind, references to earlier ones included. */
  values: 2 ** 24,
  /** Containers, byte strings and instances. */
  objects: 2 ** 21,
  /** Values that can be referred to again. Python keeps every string and object there. */
  memo: 2 ** 22,
  /** Entries of one dict. */
  entries: 2 ** 22,
  /** Bytes of one integer. */
  integer: 2 ** 16,
  /** Datetimes in a named time zone, each of which takes several look-ups in ICU. */
  zoned: 2 ** 16,
  /** Bytes copied for each byte of the pickle. References would otherwise let it copy one buffer without end. */
  copies: 8,
  /** Bytes of long strings and integers that are written. A few references in memory can stand for any number. */
  written: 2 ** 32,
} as const

/** @internal Ends the reading of a pickle. */
export function refuse(reason: string): never {
  throw new NetQueueError('DECODE', `Cannot read the pickle: ${reason}`)
}

/** @internal A peer's text, made fit for an error message. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text)
}

/** @internal What is left of the {@link LIMITS} while one pickle is read. */
export class Budget {
  #values: number = LIMITS.values
  #objects: number = LIMITS.objects
  #zoned: number = LIMITS.zoned
  #copies: number

  constructor(size: number) {
    this.#copies = size * LIMITS.copies
  }

  values(count: number): void {
    if ((this.#values -= count) < 0) refuse(`it holds more than ${LIMITS.values} values; send numbers as NumPy arrays`)
  }

  object(): void {
    if (--this.#objects < 0) refuse(`it holds more than ${LIMITS.objects} objects; send fewer at a time`)
  }

  zoned(): void {
    if (--this.#zoned < 0) refuse(`it holds more than ${LIMITS.zoned} datetimes in named zones; send them in UTC`)
  }

  copy(bytes: number): void {
    if ((this.#copies -= bytes) < 0) refuse(`it asks for copies of more than ${LIMITS.copies} times its own size`)
  }
}
