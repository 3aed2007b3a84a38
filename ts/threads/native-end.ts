import { loadAddon } from '../base/addon.ts'
import type { Addon } from '../base/addon.ts'
import { NetQueueError } from '../base/errors.ts'
import { slabs } from './ring-end.ts'
import { DONE } from './ring-layout.ts'
import type { End, Geometry } from './ring-layout.ts'

/**
 * Which code works a ring. `'auto'` takes the faster for each call. Only tests and the benchmark ask for the others.
 */
export type RingEngine = 'auto' | 'native' | 'ts'

/** From this length on, an unaligned copy costs V8 more than a call into Rust does. */
const NATIVE_BYTES = 1536

/**
 * Whether Rust pushes this message faster. A call costs several times what TypeScript needs for a short message, and
 * both copy equally fast, except that V8 fills shared memory byte by byte from a source that is not aligned. Rust
 * wins no pop, as those are always aligned. It may not borrow a source that another thread can change.
 */
export function pushesFasterNatively(message: Uint8Array): boolean {
  return message.length >= NATIVE_BYTES && (message.byteOffset & 7) !== 0 && message.buffer instanceof ArrayBuffer
}

/** The ring's algorithm in Rust. */
export class NativeEnd implements End {
  readonly #end: InstanceType<Addon['RingEnd']>
  /** Rust pops only into memory of the right length, and the last message's is the best guess. */
  #length = 0

  /** Returns undefined if there is no addon. */
  static open(geometry: Geometry): NativeEnd | undefined {
    return loadAddon() instanceof Error ? undefined : new NativeEnd(geometry)
  }

  constructor({ buffer, bytes, mode }: Geometry) {
    const addon = loadAddon()
    if (addon instanceof Error) throw new NetQueueError('NO_NATIVE', addon.message, { cause: addon })
    this.#end = new addon.RingEnd(new Uint8Array(buffer), bytes, mode === 'mpmc')
  }

  push(message: Uint8Array): number {
    return this.#end.push(message)
  }

  pop(): Uint8Array | number {
    for (;;) {
      const message = slabs.reserve(this.#length)
      const outcome = this.#end.pop(message)
      if (outcome < 0) return outcome === DONE ? message : outcome
      this.#length = outcome
    }
  }
}
