/** grpc-js with its limits lifted, its window raised and its bookkeeping off. */
export const OPTIONS = {
  'grpc.max_receive_message_length': -1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  'grpc-node.flow_control_window': 32 * 2 ** 20,
  'grpc-node.max_session_memory': Number.MAX_SAFE_INTEGER,
}
