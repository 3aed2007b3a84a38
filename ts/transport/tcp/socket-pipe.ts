import net from 'node:net'
import { immediate } from '../../base/clock.ts'
import { CHUNK_PREFIX_SIZE, HEADER_SIZE, totalLength } from '../../wire/frame.ts'
import { linkBroke } from '../link.ts'
import type { Pipe, PipeReader } from '../pipe.ts'
import { tlsFailure } from '../tls/security.ts'
import { busyPoll } from '../busy-poll.ts'
import { noteRead } from '../prompt-reply.ts'

const SCRATCH_SIZE = 256 * 1024
/** A shorter window would cost a system call to save a short copy. */
const WINDOW_THRESHOLD = 64 * 1024
/** libuv takes a buffer's length as 32 bits. */
const WRITE_SIZE = 2 ** 30
/** After this much, a frame's head is read by itself, so that a long payload behind it need not be copied. */
const LONG_RUN = 128 * 1024
const SHORT_WRITE = 8 * 1024
/** On Windows libuv passes all the buffers of a write at once, and Wine refuses more than 1 024. */
const MAX_BUFFERS = process.platform === 'win32' ? 1000 : Infinity
const EMPTY = Buffer.alloc(0)

/** Every read is consumed before the next one, so all sockets share this. */
let scratch: Uint8Array | undefined
let pipes = 0

/** A pipe on a `node:net` or `node:tls` socket. */
export class SocketPipe implements Pipe {
  readonly remote: string
  /** Negative, since the native engine's links count up from 0. */
  private readonly id = --pipes
  private socket!: net.Socket
  private reader: PipeReader | undefined
  private paused = false
  /** Bytes read since the last lone head. */
  private run = 0

  constructor(remote: string) {
    this.remote = remote
  }

  /** The `onread` option that makes a socket read long payloads in place, and allocate nothing for the rest. */
  inPlace(): net.OnReadOpts {
    const shared = (scratch ??= new Uint8Array(SCRATCH_SIZE))
    const head = shared.subarray(0, HEADER_SIZE + CHUNK_PREFIX_SIZE)
    return {
      buffer: () => {
        const window = this.reader?.window()
        if (!window) return this.run >= LONG_RUN ? head : shared
        return window.length >= WINDOW_THRESHOLD ? window.subarray(0, WRITE_SIZE) : shared
      },
      callback: (count, buffer) => {
        busyPoll?.arrived(count)
        noteRead(this.id, count)
        this.run = buffer === head ? 0 : this.run + count
        if (buffer === shared || buffer === head) this.reader?.data(shared.subarray(0, count))
        else this.reader?.filled(count)
        return true
      },
    }
  }

  /** Takes a socket, or the TLS socket that has replaced it. Without `read`, it only watches for the end. */
  attach(socket: net.Socket, read: boolean): void {
    this.socket = socket
    const ended = (error?: Error): void => {
      if (this.socket === socket)
        this.reader?.ended(error && (tlsFailure(error, this.remote) ?? linkBroke(this.remote, error)))
    }
    socket.on('error', ended)
    socket.on('end', ended)
    socket.on('close', () => ended())
    if (!read) return
    socket.on('data', (bytes: Buffer) => {
      busyPoll?.arrived(bytes.length)
      noteRead(this.id, bytes.length)
      this.reader?.data(bytes)
    })
  }

  /** Takes a socket that a server accepted with `pauseOnConnect`. */
  adopt(accepted: net.Socket): net.Socket {
    // Servers have no `onread` option, so the handle moves to a socket that has it. Failing that, 'data' events do.
    const owner = accepted as net.Socket & { _handle?: { useUserBuffer?: unknown } | null }
    const handle = owner._handle
    let socket = accepted
    if (typeof handle?.useUserBuffer === 'function') {
      owner._handle = null
      accepted.destroy()
      socket = new net.Socket({ handle, onread: this.inPlace() } as net.SocketConstructorOpts)
    }
    this.attach(socket, true)
    return socket.resume()
  }

  start(reader: PipeReader): void {
    this.reader = reader
  }

  write(chunks: Uint8Array[], done: () => void): boolean {
    const { socket } = this
    if (
      chunks.length === 1 &&
      chunks[0].length <= SHORT_WRITE &&
      socket.writableLength === 0 &&
      !('encrypted' in socket)
    ) {
      // The kernel nearly always takes this at once, and a callback would cost a tick and a turn.
      socket.write(chunks[0])
      if (socket.writableLength === 0 && socket.writable) return true
      chunks = [EMPTY]
    }
    if (chunks.length > MAX_BUFFERS) chunks = [Buffer.concat(chunks)]
    busyPoll?.moved(totalLength(chunks))
    const written = (error?: Error | null): void => {
      if (!error) done()
    }
    const last = chunks.length - 1
    socket.cork()
    for (let index = 0; index <= last; index++) {
      let chunk = chunks[index]
      for (; chunk.length > WRITE_SIZE; chunk = chunk.subarray(WRITE_SIZE)) socket.write(chunk.subarray(0, WRITE_SIZE))
      socket.write(chunk, index === last ? written : undefined)
    }
    socket.uncork()
    return false
  }

  pause(paused: boolean): void {
    this.paused = paused
    if (paused) this.socket.pause()
    else this.socket.resume()
  }

  /** libuv would otherwise read up to 32 times in a row. */
  breathe(): void {
    if (this.socket.isPaused()) return
    this.socket.pause()
    immediate(() => this.reader && this.pause(this.paused))
  }

  end(): void {
    this.socket.end()
  }

  destroy(): void {
    this.reader = undefined
    this.socket.destroy()
  }
}
