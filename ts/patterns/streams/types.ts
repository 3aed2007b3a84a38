import type { Duplex } from 'node:stream'

/** Where a stream goes, and what its acceptor is told. */
export interface OpenStreamOptions {
  /** A peer's ID. Default: of the peers that accept the name, the one with the fewest streams. */
  to?: string
  /** Any value that the communicator's serializer takes. */
  metadata?: unknown
  /** Destroys the stream with the signal's reason. */
  signal?: AbortSignal
}

/** What an acceptor is told about a stream. */
export interface StreamContext<Metadata = unknown> {
  /** The opener's ID. */
  readonly peer: string
  /** What the opener gave. Nothing checks its type. */
  readonly metadata: Metadata
}

/** @internal */
export type Acceptor = (stream: Duplex, context: StreamContext) => unknown
