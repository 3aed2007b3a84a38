// The gRPC method that carries a link. docs/contributing/backend-wire.md is the specification.
import type { ChannelOptions } from '@grpc/grpc-js'
import type { TransportSettings } from '../options.ts'

export const METHOD = '/netqueue.v1.Link/Open'

/** The server's first message. Response headers would not do, because a proxy may hold them until there is a body. */
export const GREETING = Buffer.from('nq\x01', 'latin1')

/** How a status's text starts when the server refuses the client's certificate. */
export const CERTIFICATE_REFUSED = 'the client certificate was refused'

/** The text of the status for a call that comes after the server has stopped listening. */
export const NOT_LISTENING = 'the server has stopped listening'

/** What every gRPC receiver takes unless told otherwise. */
const DEFAULT_MESSAGE_LIMIT = 4 << 20

/** Messages are raw bytes: this is both the serializer and the deserializer. */
export const asIs = (message: Buffer): Buffer => message

/** Our defaults, under the application's `grpc.options`. */
export function channelOptions(settings: TransportSettings, own: ChannelOptions): ChannelOptions {
  return {
    'grpc.enable_channelz': 0,
    // HTTP/2's own 64 KiB would allow only that much in each round trip.
    'grpc-node.flow_control_window': 8 << 20,
    ...own,
    ...settings.grpc.options,
  }
}

/** The longest message to send. */
export function pieceSize({ connection, grpc }: TransportSettings): number {
  const stated = Number(grpc.options['grpc.max_send_message_length'])
  return Math.min(connection.transportSize, stated > 0 ? stated : DEFAULT_MESSAGE_LIMIT)
}
