/** What each stream may be sent before its reader has asked for anything. */
export const FIRST_WINDOW = 64 * 1024
/** What a message of a stream costs of its window, beside its bytes. */
export const PIECE_COST = 256
const MAX_WINDOW = 16 * 1024 * 1024
/** What the windows of one peer's streams may grow by, together. */
const PEER_GROWTH = 64 * 1024 * 1024
/** A peer may have so many streams even when the memory for streams is used up. */
const FEW = 4

/** The memory that is promised to the streams of one peer. */
export interface Account {
  streams: number
  grown: number
}

/** Shares a quarter of `connection.totalBytes` among the streams' windows. */
export class Windows {
  private free: number

  constructor(totalBytes: number) {
    this.free = totalBytes / 4
  }

  admits({ streams }: Account): boolean {
    return streams < FEW || this.free >= FIRST_WINDOW * streams
  }

  open(account: Account): void {
    account.streams++
    this.free -= FIRST_WINDOW
  }

  /** By how much a window may grow. Each step takes only a part of what is left, so that later streams get some too. */
  grow(account: Account, window: number): number {
    const left = Math.min(PEER_GROWTH - account.grown, this.free) / 2
    const size = Math.min(4 * window, MAX_WINDOW, Math.floor(left))
    if (size <= window) return 0
    account.grown += size - window
    this.free -= size - window
    return size - window
  }

  close(account: Account, window: number): void {
    account.streams--
    account.grown -= window - FIRST_WINDOW
    this.free += window
  }
}
