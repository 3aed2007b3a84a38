/** A class, whatever its constructor takes. */
export type StructuredClass<T extends object = object> = abstract new (...args: never[]) => T

/**
 * Registers a class under another name, or with its own way to take an instance apart. A class whose state is not in
 * its own properties (one with `#private` fields, or a subclass of `Map`) needs `dump` and `load`.
 */
export interface StructuredCodec<T extends object = object> {
  /** The class. An instance of a subclass needs an entry of its own. */
  class: StructuredClass<T>
  /** The name that travels, the same on both ends. Default: the class's name, which a minifier may change. */
  name?: string
  /** Returns what to send for an instance: any other value that `structured` carries. Comes with `load`. */
  dump?(instance: T): unknown
  /** Makes an instance from what `dump` returned. A peer chose `data`, so check it; a throw becomes `DECODE`. */
  load?(data: unknown): T
}

/** Options of {@link structured}. */
export interface StructuredOptions {
  /**
   * The application's classes, registered on both ends. Without `dump` and `load`, an instance travels as its own
   * enumerable properties, and is rebuilt without calling its constructor or any setter. Default: none.
   */
  classes?: readonly (StructuredClass | StructuredCodec)[]
  /**
   * The only non-JSON types that may be loaded; any other makes the message fail with `DECODE`. Each is a class, built
   * in or registered, or its name, or one of `'undefined'`, `'bigint'` and `'reference'` (an object that a message
   * holds twice, or a cycle). It does not limit what is sent. Default: every type may be loaded.
   */
  restrict?: readonly (string | StructuredClass | BigIntConstructor)[]
}
