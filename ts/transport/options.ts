/** Where a server listens, or what a client or an MQTT peer connects to. */
export interface Address {
  /** A name, or an IPv4 or IPv6 address. */
  readonly host: string
  /** The TCP port; 0 with a `path`. */
  readonly port: number
  /** The Unix socket or named pipe, if that is used in place of TCP. */
  readonly path?: string
}

/** A key or certificates, as PEM, DER, PKCS#7 or PKCS#12: the bytes, PEM text, or a path, which is watched for renewals. */
export type Pem = string | Uint8Array

/** TLS 1.2 or 1.3. With MQTT, both purposes are TLS clients of the broker and take the client's fields. */
export interface SecurityOptions {
  /** Server: its private key, as PKCS#1, PKCS#8, SEC1 or PKCS#12. */
  key?: Pem
  /** Server: its certificate chain. Client: the certificates to trust; the system's if absent. */
  certificate?: Pem | readonly Pem[]
  /** Decrypts `key`, `identity.key` and PKCS#12 files. */
  passphrase?: string
  /** Client: the name that the server's certificate must carry. Default: `host`. */
  servername?: string
  /** Server: require a client certificate that these vouch for. */
  clientCa?: Pem | readonly Pem[]
  /** Client: what it presents to a server that has `clientCa`. */
  identity?: {
    /** The client's private key. */
    key: Pem
    /** The client's certificate chain. */
    certificate: Pem | readonly Pem[]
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

/** @internal The part of a communicator's settings that transports read. */
export interface TransportSettings extends Address {
  readonly purpose: 'server' | 'client'
  readonly id: string
  readonly wire: 'net-queue' | 'python'
  readonly workers: number
  readonly pathMode: number
  readonly security?: SecurityOptions
  readonly connection: {
    readonly sharedMemory: 'auto' | false
    readonly putMerge: boolean
    readonly efficientSize: number
    readonly transportSize: number
    readonly messageSize: number
    readonly queueBytes: number
  }
  readonly session: { readonly connectTimeout: number; readonly keepAlive: number }
  readonly mqtt: Readonly<Required<MqttOptions>>
  readonly grpc: Readonly<Required<GrpcOptions>>
}
