import type { Serializer } from '../serializers/serializer.ts'
import type { PeerInfo } from '../session/info.ts'
import type { ConnectionOptions, SessionOptions } from '../session/options.ts'
import type { GrpcOptions, MqttOptions, SecurityOptions } from '../transport/options.ts'

/** An address such as `'tcp://example.com:7000'`. */
export type Url = string | URL

/** Options of a server or a client. An invalid or unknown one throws a `TypeError` or `RangeError` that names it. */
export interface Options<Out = unknown, In = Out> {
  /**
   * In place of `backend`, `host`, `port` and `path`: `tcp://`, `tls://`, `ipc://PATH`, `mqtt://`, `mqtts://`, `grpc://`
   * or `grpcs://`. A client may give up to 64 of one scheme, and uses one at a time.
   */
  url?: Url | readonly Url[]
  /** A label of at most 128 characters that the other side sees in `info`, errors and logs. It proves nothing. */
  name?: string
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
  /** A Unix socket, or a named pipe on Windows, in place of TCP. `port` is then ignored, and `host` serves only TLS. */
  path?: string
  /** Server: the permissions of the socket at `path`. Connecting needs the one to write. Default: `0o600`. */
  pathMode?: number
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
  /**
   * Client: up to 8 KiB of text for the server's `authenticate`, or a function that gives it for each handshake. It
   * travels in the clear without `security`.
   */
  credentials?: string | (() => string | Promise<string>)
  /** Server: asked before a session is created or taken over. Anything but `true` refuses with `UNAUTHORIZED`. */
  authenticate?: (peer: string, credentials: string | undefined, info: PeerInfo) => boolean | Promise<boolean>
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

/** The options that have no default. */
type Unset = 'url' | 'path' | 'name' | 'security' | 'authenticate'

/** The options in force, with defaults filled in. Secrets read `'[redacted]'`. */
export interface ResolvedOptions<Out = unknown, In = Out>
  extends
    Readonly<Required<Omit<CommunicatorOptions<Out, In>, Unset | 'credentials'>>>,
    Readonly<Pick<Options, Unset>> {
  /** `'[redacted]'`, if there are any. */
  readonly credentials?: string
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
export type Settings = Omit<ResolvedOptions, 'credentials'> & Readonly<Pick<Options, 'credentials'>>
