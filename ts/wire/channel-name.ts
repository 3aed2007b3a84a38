/** The name of the channel that a communicator's own `put` and `get` use. */
export const UNNAMED = ''
/** In bytes of UTF-8. */
export const MAX_NAME_SIZE = 128

export function isChannelName(name: string): boolean {
  return name !== '' && Buffer.byteLength(name) <= MAX_NAME_SIZE && name.isWellFormed() && !/\p{Cc}/u.test(name)
}

/** These channels are the package's own. Their messages are for one process, and never go to its successor. */
export function isReserved(name: string): boolean {
  return name.startsWith('$')
}
