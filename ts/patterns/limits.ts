// The limits of the patterns. docs/guide/patterns.md states them for users.

/** Names that one communicator serves, and names under which it accepts streams. */
export const MAX_HANDLERS = 1024
/** Calls of one communicator that have not settled. */
export const MAX_CALLS = 2 ** 20
/** Calls that one peer has at another. */
export const MAX_PEER_CALLS = 65_536
/** Subscriptions of one communicator. */
export const MAX_SUBSCRIPTIONS = 4096
/** Streams that one peer has opened at another. */
export const MAX_STREAMS = 1024
/** Control messages that a peer has not acknowledged. */
export const MAX_CONTROL = 2 ** 18
