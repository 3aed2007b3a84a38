// Keeps the application's memory where it is while it is sent in place.
import { types } from 'node:util'
import { loadAddon } from './addon.ts'
import { untransferable } from './memory.ts'

/** A shorter chunk is copied. That is cheaper, and it may lie in Node's Buffer pool, which anybody can detach. */
const PIN_THRESHOLD = 4096
const WASM_PAGE = 64 * 1024

const OTHER_RUNTIME = 'bun' in process.versions || 'deno' in process.versions
/** Before Node 24, a byte stream detaches even an untransferable buffer. */
const MARK_IS_WEAK = !OTHER_RUNTIME && parseInt(process.versions.node) < 24
const TWIN = Symbol('net-queue.twin')

const TRANSFERS = ['transfer', 'transferToFixedLength'].filter((name) => name in ArrayBuffer.prototype)
const REFUSED_TRANSFER: PropertyDescriptor = {
  configurable: true,
  value() {
    throw new TypeError('this ArrayBuffer was given to net-queue to send, and cannot be transferred')
  },
}

/** For each buffer that has been sent, whether it is sent in place. */
const inPlace = new WeakMap<ArrayBufferLike, boolean>()

const lent = new WeakSet<ArrayBuffer>()

/** Notes a buffer of the addon's, which would otherwise pass for WebAssembly's and be copied when it is sent on. */
export function noteLent(buffer: ArrayBuffer): void {
  if (buffer.byteLength % WASM_PAGE === 0) lent.add(buffer)
}

/** The same bytes, in memory that cannot shrink, move or be freed. The view can still be detached, and is then empty. */
export function pin(chunk: Uint8Array): Uint8Array {
  if (chunk.length < PIN_THRESHOLD) return new Uint8Array(chunk)
  const { buffer } = chunk
  let fixed = inPlace.get(buffer)
  if (fixed === undefined) {
    // Shared memory can grow, and a view may follow it, but it never shrinks or moves.
    if (types.isSharedArrayBuffer(buffer)) return new Uint8Array(buffer, chunk.byteOffset, chunk.length)
    inPlace.set(buffer, (fixed = forbidTransfer(buffer)))
  }
  return fixed ? chunk : new Uint8Array(chunk)
}

/** Makes a buffer untransferable for good. Returns false if its owner could still take the memory away. */
function forbidTransfer(buffer: ArrayBuffer): boolean {
  if (buffer.resizable || !Object.isExtensible(buffer) || mayBeWasmMemory(buffer)) return false
  untransferable(buffer)
  // On Node 22 the mark stops postMessage and structuredClone, but not these methods.
  for (const name of TRANSFERS) Object.defineProperty(buffer, name, REFUSED_TRANSFER)
  // A write in progress holds the object and an address. With a twin, the object keeps the memory whatever happens.
  const addon = MARK_IS_WEAK && loadAddon()
  if (addon && !(addon instanceof Error))
    Object.defineProperty(buffer, TWIN, { value: addon.twin(buffer), configurable: true })
  return true
}

/** WebAssembly detaches its buffer when it grows, and on Node 24 aborts the process if that buffer has been marked. */
function mayBeWasmMemory(buffer: ArrayBuffer): boolean {
  if (buffer.byteLength % WASM_PAGE !== 0 || lent.has(buffer)) return false
  // Other runtimes may detach the buffer in the test below.
  if (OTHER_RUNTIME) return true
  // Nothing asks this directly. But Node checks a transfer list before it acts on it, and complains of a duplicate
  // only if the buffer could be transferred, which WebAssembly's cannot.
  try {
    structuredClone(undefined, { transfer: [buffer, buffer] })
    return true
  } catch (error) {
    return !/duplicate/i.test((error as Error).message)
  }
}
