// Turns the frame rows of the addon's table into payloads. crates/binding/src/incoming.rs is the other half.
import { countBlock } from '../../base/collector.ts'
import { BLOCK_THRESHOLD, reserve, Slabs, untransferable } from '../../base/memory.ts'
import { noteLent } from '../../base/pin.ts'
import type { FrameSink } from '../../wire/decoder.ts'
import { CHUNK, isHandshake } from '../../wire/frame.ts'
import * as row from './events.ts'

const SCRATCH_SIZE = 64 * 1024

/** The memory that one link receives into. */
export class LinkMemory {
  readonly slabs = new Slabs()
  /** The long message that is being received in place. */
  block: Uint8Array | undefined = undefined
}

/** Delivers one engine's frames, each in memory that no other link shares. */
export class Payloads {
  /** Where the addon's `drain` puts short payloads, of all links. They are copied out before the next call. */
  readonly scratch = new Uint8Array(SCRATCH_SIZE)
  private readonly scratchBuffer = this.scratch.buffer
  private readonly table: Float64Array

  constructor(table: Float64Array) {
    this.table = table
  }

  /** Gives `sink` the frame in the row that starts at `at`. `object` is the row's buffer, if it has one. */
  deliver(sink: FrameSink, memory: LinkMemory, at: number, object: ArrayBuffer): number | void {
    const { table } = this
    const type = table[at]
    const kind = table[at + 2] & 0xff
    const start = table[at + 3]
    const length = table[at + 4]
    if (type === row.IN_NEW_BLOCK) memory.block = new Uint8Array(object)
    const block = type >= row.IN_NEW_BLOCK ? memory.block : undefined
    let bytes: Uint8Array
    if (type === row.IN_SCRATCH) {
      bytes = isHandshake(kind) ? reserve(length) : memory.slabs.reserve(length)
      bytes.set(new Uint8Array(this.scratchBuffer, start, length))
    } else {
      if (type !== row.IN_BLOCK) this.register(object)
      bytes = new Uint8Array(block?.buffer ?? object, start, length)
    }
    if (kind !== CHUNK) return sink.frame(kind, bytes, table[at + 5] | 0)
    const size = table[at + 5]
    const offset = table[at + 6]
    if (offset + length === size) memory.block = undefined
    sink.chunk({ flags: table[at + 2] >> 8, size, offset, bytes, block })
  }

  private register(buffer: ArrayBuffer): void {
    const size = buffer.byteLength
    if (size < BLOCK_THRESHOLD) return void untransferable(buffer)
    noteLent(buffer)
    countBlock(size)
  }
}
