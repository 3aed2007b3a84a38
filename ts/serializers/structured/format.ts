// The constants of encoding version 1, as docs/contributing/structured-format.md gives them. None of them may ever change.

/** @internal A message's first byte: the version in the high four bits, the form in the low four. */
export const FORM_UINT8ARRAY = 0x10
/** @internal */
export const FORM_BUFFER = 0x11
/** @internal */
export const FORM_STRING = 0x12
/** @internal A MessagePack body. The two flags below may be added. */
export const FORM_BODY = 0x14
/** @internal */
export const HAS_ATTACHMENTS = 1
/** @internal */
export const HAS_REFERENCES = 2

/** @internal The first byte and the body's length, in a message with attachments. */
export const HEADER_SIZE = 5
/** @internal Attachments start at multiples of this, counted from the message's first byte. */
const ALIGNMENT = 8
/** @internal A top-level `Uint8Array` or `Buffer` this long is an attachment, so that it arrives aligned. */
export const LONG_BYTES = 65535
/** @internal Any other binary value this long is an attachment. */
export const LONG_BINARY = 1024

/** @internal MessagePack extension types. */
export const Extension = { undefined: 0, bigint: 1, utf16: 2, reference: 3, tag: 4, binary: 5, attachment: 6 } as const

/** @internal What an array stands for when its first element is a tag. */
export const Tag = { bare: 0, date: 1, regExp: 2, map: 3, set: 4, error: 5, instance: 6, custom: 7 } as const

/** @internal Containers inside one another. */
export const MAX_DEPTH = 512
/** @internal Elements of an array or a `Set`, or entries of a `Map`; V8 allows the last two no more. */
export const MAX_ELEMENTS = 2 ** 24
/** @internal Properties of an object. V8 slows to a halt at twice this. */
export const MAX_PROPERTIES = 2 ** 22
/** @internal Objects of all kinds in a message. */
export const MAX_OBJECTS = 2 ** 23
/** @internal Bytes of the body, which leaves out attachments. */
export const MAX_BODY = 2 ** 31 - 1
/** @internal Bytes of a bigint's magnitude. */
export const MAX_BIGINT = 2 ** 20
/** @internal UTF-16 code units of a regular expression's source. */
export const MAX_PATTERN = 2 ** 16

/** @internal Returns `count`, or throws if it is over a limit. */
export function within(count: number, limit: number, what: string): number {
  if (count > limit) throw new Error(`${count} ${what} are more than the limit of ${limit}`)
  return count
}

/** @internal The zero bytes between `offset` and the next attachment. */
export function paddingAt(offset: number): number {
  return (ALIGNMENT - (offset % ALIGNMENT)) % ALIGNMENT
}
