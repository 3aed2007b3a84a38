/** Options of `@grpc/grpc-js` that send the calls elsewhere than to `host` and `port`, or past `security`. */
const REDIRECTING = ['channelOverride', 'grpc.http_connect_target']

/** Returns the application's `grpc.options`, or throws. It does not load the library. */
export function checkGrpcOptions(options: Record<string, unknown>): Record<string, unknown> {
  const name = REDIRECTING.find((option) => options[option] !== undefined)
  if (name === undefined) return options
  throw new TypeError(`${name} in grpc.options would replace the options host, port and security; use those`)
}
