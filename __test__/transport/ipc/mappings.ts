import { readdirSync, readFileSync, readlinkSync } from 'node:fs'

/** The shared memory of this process's links: where each region starts and ends, and the bytes that it has. */
export function regions(): { start: number; end: number; resident: number }[] {
  const found = readFileSync('/proc/self/smaps', 'utf8').matchAll(/^(\w+)-(\w+) .*memfd:net-queue[^]*?^Rss: +(\d+)/gm)
  return Array.from(found, ([, start, end, size]) => ({
    start: parseInt(start, 16),
    end: parseInt(end, 16),
    resident: 1024 * Number(size),
  }))
}

/** How many sockets and regions this process has a descriptor of. */
export function descriptors(): number {
  return readdirSync('/proc/self/fd').filter((name) => {
    try {
      return /^socket:|memfd:net-queue/.test(readlinkSync(`/proc/self/fd/${name}`))
    } catch {
      // The listing's own descriptor.
      return false
    }
  }).length
}
