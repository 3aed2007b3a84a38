// Node 20 has no Float16Array. Every half-precision value is exact in single precision, so that is how they are held.

/** @internal The values of IEEE 754 half-precision bit patterns. */
export function widen(halves: Uint16Array): Float32Array {
  const values = new Float32Array(halves.length)
  const bits = new Uint32Array(values.buffer)
  for (let i = 0; i < halves.length; i++) {
    const magnitude = halves[i] & 0x7fff
    if (magnitude < 0x400) values[i] = magnitude * 2 ** -24
    else bits[i] = (magnitude << 13) + (magnitude >= 0x7c00 ? 0x70000000 : 0x38000000)
    bits[i] |= (halves[i] & 0x8000) << 16
  }
  return values
}

/** @internal The nearest half-precision bit patterns, with ties going to the even one as in NumPy. */
export function narrow(values: Float32Array): Uint16Array {
  const halves = new Uint16Array(values.length)
  const bits = new Uint32Array(values.buffer, values.byteOffset, values.length)
  for (let i = 0; i < values.length; i++) {
    const magnitude = bits[i] & 0x7fffffff
    let half: number
    if (magnitude > 0x7f800000) half = 0x7c00 | ((magnitude >> 13) & 0x3ff || 0x200)
    // Adding 2^52 makes the hardware round to an integer.
    else if (magnitude < 0x38800000) half = Math.abs(values[i]) * 2 ** 24 + 2 ** 52 - 2 ** 52
    else half = Math.min(0x7c00, (magnitude - 0x38000000 + 0xfff + ((magnitude >> 13) & 1)) >> 13)
    halves[i] = half | ((bits[i] >>> 16) & 0x8000)
  }
  return halves
}
