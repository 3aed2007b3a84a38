import { loadAddon } from '../../ts/base/addon.ts'
import { Decoder } from '../../ts/wire/decoder.ts'

const LIMIT = 100_000

function digest(bytes: Uint8Array): string {
  let hash = 0x811c9dc5
  for (let index = 0; index < bytes.length; index++) hash = Math.imul(hash ^ bytes[index], 0x01000193)
  return `${bytes.length}:${(hash >>> 0).toString(16)}`
}

/** What the TypeScript decoder makes of `bytes`, in the words of crates/frame/src/trace.rs. */
export function traceTs(bytes: Uint8Array, step: number, inPlace = false): string[] {
  const lines: string[] = []
  const decoder = new Decoder({
    frame: (kind, payload) => lines.push(`${kind} ${digest(payload)}`),
    chunk({ flags, size, offset, bytes, block }) {
      const merged = block ? ` of ${digest(block.subarray(0, offset + bytes.length))}` : ''
      lines.push(`5 ${flags}/${size}/${offset} ${digest(bytes)}${merged}`)
    },
  })
  for (let at = 0; at < bytes.length && !decoder.fault;) {
    const window = inPlace ? decoder.window() : undefined
    const piece = bytes.subarray(at, at + Math.min(step, window?.length ?? step))
    if (window) {
      window.set(piece)
      decoder.filled(piece.length)
    }
    at += window ? piece.length : decoder.push(piece)
    if (decoder.waiting) decoder.admit({ frameSize: LIMIT, blockSize: LIMIT, heartbeat: 0 })
  }
  if (decoder.fault) lines.push(`fault ${decoder.fault.reason} ${Math.min(decoder.fault.value, 2 ** 53)}`)
  return lines
}

export function traceRust(bytes: Uint8Array, step: number): string[] {
  const addon = loadAddon()
  if (addon instanceof Error) throw addon
  return addon.traceFrames(bytes, step, LIMIT, LIMIT)
}
