const WINDOWS = process.platform === 'win32'
/** The longest name of a pipe, or what fits in `sun_path`. Node would cut a longer one short without a word. */
const MAX_BYTES = WINDOWS ? 256 : process.platform === 'linux' ? 107 : 103

/** Throws for a `path` option that no socket or pipe can have. */
export function checkPath(path: string): string {
  const shown = JSON.stringify(path.slice(0, 80))
  if (path === '' || path.includes('\0') || !path.isWellFormed()) {
    throw new TypeError(`path must be the name of a file, not ${shown}`)
  }
  if (WINDOWS && !/^[\\/]{2}[.?][\\/]pipe[\\/]./i.test(path)) {
    throw new TypeError(`on Windows, path must name a pipe, as \\\\.\\pipe\\NAME does, not ${shown}`)
  }
  const length = Buffer.byteLength(path)
  if (length > MAX_BYTES) {
    throw new RangeError(`path is too long: it has ${length} bytes, and a socket's may have ${MAX_BYTES}`)
  }
  // Node would take it for a port.
  return Number(path) >= 0 ? `./${path}` : path
}
