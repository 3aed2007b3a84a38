import { lookUp, type Restrictable } from './globals.ts'
import { Budget, LIMITS, quoted, refuse } from './limits.ts'
import { Op } from './opcodes.ts'
import { decodeInteger, decodeText } from './scalars.ts'
import { Container, Global, Part, resolve, tupleOf } from './values.ts'

/** @internal Runs one pickle's stack machine over data alone. It has no jumps, so each byte is visited once. */
export class Reader {
  readonly #source: Buffer
  readonly #allowed: ReadonlySet<Restrictable>
  readonly #budget: Budget
  readonly #stack: unknown[] = []
  readonly #memo: unknown[] = []
  /** The floors that the open marks have replaced. */
  readonly #marks: number[] = []
  /** The stack's height at the latest mark; what lies below is out of reach. */
  #floor = 0
  #at = 0

  constructor(source: Uint8Array, allowed: ReadonlySet<Restrictable>) {
    this.#source = Buffer.from(source.buffer, source.byteOffset, source.length)
    this.#allowed = allowed
    this.#budget = new Budget(source.length)
  }

  read(): unknown {
    for (let op = this.#uint(1); op !== Op.STOP; op = this.#uint(1)) this.#step(op)
    const root = this.#pop()
    if (this.#stack.length > 0 || this.#marks.length > 0) refuse('it ends with values left over')
    if (this.#at < this.#source.length) refuse(`${this.#source.length - this.#at} bytes follow its end`)
    return resolve(root, 0)
  }

  #step(op: number): void {
    switch (op) {
      case Op.MEMOIZE:
        return this.#remember(this.#memo.length)
      case Op.BINGET:
      case Op.LONG_BINGET:
        return this.#recall(this.#uint(op === Op.BINGET ? 1 : 4))
      case Op.SHORT_BINUNICODE:
        return this.#text(1)
      case Op.BININT1:
        return this.#push(this.#uint(1))
      case Op.BININT2:
        return this.#push(this.#uint(2))
      case Op.BININT:
        return this.#push(this.#source.readInt32LE(this.#skip(4)))
      case Op.BINFLOAT:
        return this.#push(this.#source.readDoubleBE(this.#skip(8)))
      case Op.NONE:
        return this.#push(null)
      case Op.NEWTRUE:
      case Op.NEWFALSE:
        return this.#push(op === Op.NEWTRUE)
      case Op.MARK:
        // Python opens a mark for each container that it is inside, and two more within an array.
        if (this.#marks.push(this.#floor) > LIMITS.depth + 2) refuse(`it nests more than ${LIMITS.depth} containers`)
        this.#floor = this.#stack.length
        return
      case Op.EMPTY_DICT:
        return this.#create(new Container('dict', []))
      case Op.EMPTY_LIST:
        return this.#create(new Container('list', []))
      case Op.EMPTY_SET:
        return this.#create(new Container('set', []))
      case Op.SETITEM:
        return this.#extend('dict', this.#take(2))
      case Op.SETITEMS:
        return this.#extend('dict', this.#takeMarked())
      case Op.APPEND:
        return this.#extend('list', this.#take(1))
      case Op.APPENDS:
        return this.#extend('list', this.#takeMarked())
      case Op.ADDITEMS:
        return this.#extend('set', this.#takeMarked())
      case Op.EMPTY_TUPLE:
        return this.#create(new Container('tuple', []))
      case Op.TUPLE1:
      case Op.TUPLE2:
      case Op.TUPLE3:
        return this.#create(new Container('tuple', this.#take(op - Op.TUPLE1 + 1)))
      case Op.TUPLE:
      case Op.FROZENSET:
        return this.#create(new Container(op === Op.TUPLE ? 'tuple' : 'set', this.#takeMarked()))
      case Op.BINUNICODE:
      case Op.BINUNICODE8:
        return this.#text(op === Op.BINUNICODE ? 4 : 8)
      case Op.SHORT_BINBYTES:
      case Op.BINBYTES:
        return this.#bytes(op === Op.BINBYTES ? 4 : 1)
      case Op.BINBYTES8:
      case Op.BYTEARRAY8:
        return this.#bytes(8)
      case Op.LONG1:
      case Op.LONG4:
        return this.#integer(op === Op.LONG1 ? 1 : 4)
      case Op.BINPUT:
      case Op.LONG_BINPUT:
        return this.#remember(this.#uint(op === Op.BINPUT ? 1 : 4))
      case Op.PROTO: {
        const protocol = this.#uint(1)
        if (protocol < 2 || protocol > 5) refuse(`it has protocol ${protocol}; use 2 to 5`)
        return
      }
      case Op.FRAME:
        // A frame is only a hint for buffering, but it must be all there.
        this.#at = this.#skip(this.#uint(8))
        return
      case Op.GLOBAL:
        return this.#push(lookUp(this.#line(), this.#line(), this.#allowed))
      case Op.STACK_GLOBAL: {
        const [module, name] = this.#take(2)
        if (typeof module !== 'string' || typeof name !== 'string') refuse('the name of a global is not a string')
        return this.#push(lookUp(module, name, this.#allowed))
      }
      case Op.REDUCE:
      case Op.NEWOBJ:
        return this.#call()
      case Op.BUILD:
        return this.#build()
      // Python unwinds with these two when it finds that a tuple contains itself.
      case Op.POP:
        return void this.#pop()
      case Op.POP_MARK:
        return void this.#takeMarked()
      case Op.INST:
        return refuse(`it calls ${quoted(`${this.#line()}.${this.#line()}`)} in protocol 0; use 2 to 5`)
      case Op.BINPERSID:
        return refuse('it holds a persistent ID, which means nothing here')
      case Op.NEXT_BUFFER:
        return refuse('its buffers are out of band; pickle it without buffer_callback')
      default:
        refuse(`byte ${this.#at - 1} is 0x${op.toString(16)}, not an opcode that Python 3 writes in protocols 2 to 5`)
    }
  }

  /** Passes over `count` bytes and returns where they start. Every declared length goes through here before use. */
  #skip(count: number): number {
    const start = this.#at
    const left = this.#source.length - start
    if (count > left) refuse(`it is cut short: ${count} bytes should follow byte ${start}, and ${left} do`)
    this.#at += count
    return start
  }

  #uint(width: 1 | 2 | 4 | 8): number {
    const start = this.#skip(width)
    if (width === 1) return this.#source[start]
    return width === 8 ? Number(this.#source.readBigUInt64LE(start)) : this.#source.readUIntLE(start, width)
  }

  #line(): string {
    const length = this.#source.subarray(this.#at, this.#at + 256).indexOf('\n')
    if (length < 0) refuse('the name of a global does not end within 256 bytes')
    return this.#source.toString('utf8', this.#skip(length + 1), this.#at - 1)
  }

  #text(width: 1 | 4 | 8): void {
    this.#push(decodeText(this.#source, this.#skip(this.#uint(width)), this.#at))
  }

  #bytes(width: 1 | 4 | 8): void {
    const length = this.#uint(width)
    this.#create(new Uint8Array(this.#source.buffer, this.#source.byteOffset + this.#skip(length), length))
  }

  #integer(width: 1 | 4): void {
    const length = this.#uint(width)
    if (length > LIMITS.integer) refuse(`an int is longer than ${LIMITS.integer} bytes`)
    this.#push(decodeInteger(this.#source.subarray(this.#skip(length), this.#at)))
  }

  #push(node: unknown): void {
    this.#budget.values(1)
    this.#stack.push(node)
  }

  #create(node: unknown): void {
    this.#budget.object()
    this.#push(node)
  }

  /** Where the top `count` nodes of the stack start. */
  #below(count: number): number {
    const start = this.#stack.length - count
    if (start < this.#floor) refuse(`the opcode at byte ${this.#at - 1} lacks an operand`)
    return start
  }

  #top(): unknown {
    return this.#stack[this.#below(1)]
  }

  #pop(): unknown {
    this.#below(1)
    return this.#stack.pop()
  }

  #take(count: number): unknown[] {
    return this.#stack.splice(this.#below(count))
  }

  #takeMarked(): unknown[] {
    const items = this.#stack.splice(this.#floor)
    this.#floor = this.#marks.pop() ?? refuse(`the opcode at byte ${this.#at - 1} lacks a mark`)
    return items
  }

  #extend(kind: Container['kind'], items: unknown[]): void {
    const target = this.#top()
    if (!(target instanceof Container) || target.kind !== kind) refuse(`it adds to something that is not a ${kind}`)
    if (kind === 'dict' && items.length % 2 !== 0) refuse('a key of a dict has no value')
    if (target.items.length === 0) target.items = items
    else for (const item of items) target.items.push(item)
  }

  #remember(index: number): void {
    if (index >= LIMITS.memo) refuse(`its memo passes ${LIMITS.memo} strings and objects; send fewer at a time`)
    // Python counts up from 0. Allowing gaps would let a few bytes allocate the whole memo.
    if (index > this.#memo.length) refuse(`its memo skips to entry ${index}`)
    this.#memo[index] = this.#top()
  }

  #recall(index: number): void {
    if (index >= this.#memo.length) refuse(`it refers to memo entry ${index}, which it has not written`)
    this.#push(this.#memo[index])
  }

  #call(): void {
    const args = tupleOf(this.#pop())
    const callee = this.#pop()
    if (!(callee instanceof Global) || args === undefined) refuse('a call lacks its function or its arguments')
    const made = callee.recipe(args, this.#budget)
    this.#create(made ?? refuse(`it calls ${quoted(callee.name)} in a way that is not known to make plain data`))
  }

  #build(): void {
    const state = this.#pop()
    const target = this.#top()
    if (!(target instanceof Part) || target.value !== undefined) refuse('it sets attributes on a finished value')
    target.build(state, this.#budget)
  }
}
