import { pickle } from '../../ts/serializers/pickle/index.ts'
import { Stream } from '../../ts/base/stream.ts'

export const dump = (value: unknown): Uint8Array => (pickle().dump(value) as Stream).toBytes()

export const load = (bytes: Uint8Array, restrict?: string[]): unknown =>
  pickle({ restrict }).load(Stream.fromBytes(bytes))
