/** One peer's counters. */
export interface PeerStats {
  /** Whether the session has a link now. */
  readonly connected: boolean
  /** Messages that the peer has acknowledged. */
  readonly sent: number
  /** Messages that arrived from the peer. */
  readonly received: number
  /** Messages for the peer that it has not acknowledged. */
  readonly unacknowledged: number
  /** Their bytes, as `sendBytes` counts them. */
  readonly unacknowledgedBytes: number
  /** Messages from the peer that nobody has read. */
  readonly unread: number
  /** Their bytes, as `queueBytes` counts them. */
  readonly unreadBytes: number
  /** Messages given up or dropped, in either direction. */
  readonly lost: number
  /** Links that replaced an earlier one. */
  readonly reconnects: number
  /** Bytes given to the session's links, framing included. */
  readonly bytesOut: number
  /** Bytes that came from them. */
  readonly bytesIn: number
  /** Bytes copied in user space to merge a write or to put a long message together, TLS aside. */
  readonly bytesCopied: number
}
