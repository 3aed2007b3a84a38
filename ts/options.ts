import type { Serializer } from './serializers/serializer.ts'

/** Where a server listens, or what a client or an MQTT peer connects to. */
export interface Address {
  /** A name, or an IPv4 or IPv6 address. */
  readonly host: string
  /** The TCP port. */
  readonly port: number
}

/** PEM data: the path of a file, or its bytes. */
export type Pem = string | Uint8Array

/** How messages are packed, and how much may wait. Sizes are bytes. */
export interface ConnectionOptions {
  /** Merge small messages, and chunks under `efficientSize`, into one write. Default: true. */
  putMerge?: boolean
  /** Receive each message into one contiguous block. If false, `load` sees the chunks as they came. Default: true. */
  getMerge?: boolean
  /** Chunks this large are sent in place, never copied. Default: 64 KiB. */
  efficientSize?: number
  /**
   * Largest piece handed to the backend, from 64 bytes to 4 MiB; longer messages are split.
   * Default: 4 MiB on TCP, 1 MiB on gRPC, 512 KiB on MQTT, which publishes at most 120 KiB at a time.
   */
  transportSize?: number
  /** Largest message accepted. Peers learn it in the handshake, and their `put` fails with `TOO_LARGE`. Default: 1 GiB. */
  messageSize?: number
  /**
   * What the receiver wants done with a message longer than its `messageSize`. `'split'` delivers it as pieces, with
   * `more: true` on all but the last, and needs the `bytes()` or `stream()` serializer. Default: `'refuse'`.
   */
  oversize?: 'refuse' | 'split'
  /** Unread messages held per peer. Default: no limit. */
  queueSize?: number
  /** Unread bytes held per peer, counting 64 extra for each message. A single larger message passes. Default: 32 MiB. */
  queueBytes?: number
  /** When that queue is full: hold the sender back, or drop messages and emit `lost`. Default: `'wait'`. */
  overflow?: 'wait' | 'drop-oldest' | 'drop-newest'
  /**
   * Unacknowledged bytes held per peer, counted as in `queueBytes`; past it a message fails with `QUEUE_FULL`.
   * An empty queue takes any allowed message. Default: 1 GiB.
   */
  sendBytes?: number
  /** Milliseconds, at most 0.1, that a TCP link may be polled for an awaited reply. 0 turns it off. Default: 0.1. */
  spin?: number
}

/** How long links and sessions last. Times are milliseconds, at most 2^31 - 1. */
export interface SessionOptions {
  /** A client retries its first connection this long, then fails with `CONNECT`. Default: 30 000. */
  connectTimeout?: number
  /** Heartbeat period, at least 10; three silent periods drop the link. Default: 5 000. */
  keepAlive?: number
  /** How long a session is kept without a link. Default: 300 000. */
  expiry?: number
  /** Sessions that a server holds; further clients are refused. Default: 10 000. */
  maxPeers?: number
}

/** TLS 1.2 or 1.3. With MQTT, both purposes are TLS clients of the broker and take the client's fields. */
export interface SecurityOptions {
  /** Server: its private key, as PKCS#1, PKCS#8 or SEC1. */
  key?: Pem
  /** Server: its certificate chain. Client: the certificates to trust; the system's if absent. */
  certificate?: Pem
  /** Decrypts `key` or `identity.key`. */
  passphrase?: string
  /** Client: the name that the server's certificate must carry. Default: `host`. */
  servername?: string
  /** Server: require a client certificate that these vouch for. */
  clientCa?: Pem
  /** Client: what it presents to a server that has `clientCa`. */
  identity?: {
    /** The client's private key. */
    key: Pem
    /** The client's certificate chain. */
    certificate: Pem
  }
}

/** Settings of the MQTT backend. */
export interface MqttOptions {
  /** Start of every topic, so that several applications can share a broker. Default: `'net-queue'`. */
  topicPrefix?: string
  /** Passed to the `mqtt` package: `username`, `password`, `protocolVersion` and so on. */
  options?: Record<string, unknown>
}

/** Settings of the gRPC backend. */
export interface GrpcOptions {
  /** Channel options, passed to `@grpc/grpc-js`. */
  options?: Record<string, unknown>
}

/** Options of a server or a client. An invalid or unknown one throws a `TypeError` or `RangeError` that names it. */
export interface Options<Out = unknown, In = Out> {
  /** What carries the messages. The MQTT and gRPC libraries load only when used. Default: `'tcp'`. */
  backend?: 'tcp' | 'mqtt' | 'grpc'
  /**
   * TCP only. `'native'` throws `NO_NATIVE` if the addon is missing; `'auto'` then uses `'ts'`, with one process
   * warning. Default: the `NET_QUEUE_ENGINE` environment variable, or `'auto'`.
   */
  engine?: 'auto' | 'native' | 'ts'
  /** A UUID in any letter case. A client that returns with its ID finds what was queued for it. Default: random. */
  id?: string
  /** A name, or an IPv4 or IPv6 address; with MQTT, the broker's. Default: `'127.0.0.1'`. */
  host?: string
  /** 0 lets a server pick a free port. Default: 51966; with MQTT 1883, or 8883 with TLS. */
  port?: number
  /** I/O threads of the native engine, from 1 to 64. Communicators with the same number share them. Default: 1. */
  workers?: number
  /** Default: `structured()`, or `pickle()` on the Python wire. */
  serializer?: Serializer<Out, In>
  /** `'python'` makes a client speak the Python package's wire, and a server admit it too. Default: `'net-queue'`. */
  wire?: 'net-queue' | 'python'
  /** Packing and queue limits. */
  connection?: ConnectionOptions
  /** Timeouts and the number of peers. */
  session?: SessionOptions
  /** Present means TLS. */
  security?: SecurityOptions
  /** Client: up to 8 KiB of text for the server's `authenticate`. It travels in the clear without `security`. */
  credentials?: string
  /** Server: asked before a session is created or taken over. Anything but `true` refuses with `UNAUTHORIZED`. */
  authenticate?: (peer: string, credentials: string | undefined) => boolean | Promise<boolean>
  /** Settings of the MQTT backend. */
  mqtt?: MqttOptions
  /** Settings of the gRPC backend. */
  grpc?: GrpcOptions
}

/** {@link Options} with the side to take. */
export interface CommunicatorOptions<Out = unknown, In = Out> extends Options<Out, In> {
  /** A server listens and has many peers; a client connects and has one. */
  purpose: 'server' | 'client'
}

/** The options in force, with defaults filled in. Secrets read `'[redacted]'`. */
export interface ResolvedOptions<Out = unknown, In = Out>
  extends
    Readonly<Required<Omit<CommunicatorOptions<Out, In>, 'security' | 'credentials' | 'authenticate'>>>,
    Readonly<Pick<Options, 'security' | 'credentials' | 'authenticate'>> {
  /** Packing and queue limits. */
  readonly connection: Readonly<Required<ConnectionOptions>>
  /** Timeouts and the number of peers. */
  readonly session: Readonly<Required<SessionOptions>>
  /** Settings of the MQTT backend. */
  readonly mqtt: Readonly<Required<MqttOptions>>
  /** Settings of the gRPC backend. */
  readonly grpc: Readonly<Required<GrpcOptions>>
}

/** @internal {@link ResolvedOptions} with the secrets still in. It never reaches the application. */
export type Settings = ResolvedOptions
