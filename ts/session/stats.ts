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

/** A communicator's totals over all peers and channels. Reading them takes the same time for any number of peers. */
export interface Totals {
  /** Peers that have a session now. */
  readonly peers: number
  /** Those of them that have a link. */
  readonly connected: number
  /** Bytes held now for messages that are arriving or unread. */
  readonly incomingBytes: number
  /** Bytes held now for messages that are unacknowledged. */
  readonly outgoingBytes: number
  /** Messages that peers have acknowledged. This and the rest only ever grow. */
  readonly sent: number
  /** Their length. */
  readonly sentBytes: number
  /** Messages that have arrived. */
  readonly received: number
  /** Their length. */
  readonly receivedBytes: number
  /** Messages given up or dropped, in either direction. */
  readonly lost: number
  /** Sessions that have begun. */
  readonly sessions: number
  /** Links that replaced an earlier one. */
  readonly reconnects: number
  /** Sessions that ended with `EVICTED`. */
  readonly evictions: number
  /** Warnings, whether or not anything listened. */
  readonly warnings: number
}

/** @internal */
export type Counters = { -readonly [Name in keyof Totals]: number }
