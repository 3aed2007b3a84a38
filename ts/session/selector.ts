import type { Link } from '../transport/transport.ts'
import { isChannelName } from '../wire/channel-name.ts'
import { SELECT } from '../wire/frame.ts'
import type { Session, SessionChannel } from './session.ts'

/** Channels that a session may have before its peer names no more. A communicator opens far fewer. */
const MAX_CHANNELS = 1024
const NUMBER_SIZE = 2

const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Tracks which channel one link's frames belong to. Each side numbers the channels as it first names them. */
export class Selector {
  /** The channel of the frames that arrive. */
  incoming: SessionChannel
  private outgoing: SessionChannel
  private readonly link: Link
  private readonly session: Session
  /** The peer's numbers and this side's, as payloads. Neither exists while the unnamed channel is the only one. */
  private theirs: SessionChannel[] | undefined
  private ours: Map<SessionChannel, Uint8Array> | undefined

  constructor(link: Link, session: Session) {
    this.link = link
    this.session = session
    this.incoming = this.outgoing = session.unnamed
  }

  /** Makes the next frames belong to `channel`. */
  select(channel: SessionChannel): void {
    if (channel === this.outgoing) return
    const ours = (this.ours ??= new Map([[this.session.unnamed, new Uint8Array(NUMBER_SIZE)]]))
    const known = ours.get(channel)
    const number = known ?? Uint8Array.of(ours.size >>> 8, ours.size)
    this.outgoing = channel
    if (!known) ours.set(channel, number)
    this.link.send(SELECT, known ? [number] : [number, new TextEncoder().encode(channel.name)])
  }

  /** Takes a select frame. If it is wrong, returns how. */
  selected(payload: Uint8Array): string | undefined {
    const { session } = this
    const theirs = (this.theirs ??= [session.unnamed])
    const number = payload.length < NUMBER_SIZE ? -1 : (payload[0] << 8) | payload[1]
    if (payload.length > NUMBER_SIZE) {
      const name = readName(payload.subarray(NUMBER_SIZE))
      if (name === undefined || number !== theirs.length) return 'a malformed channel name or number'
      const count = session.find(name) ? number : session.channels.length
      if (count >= MAX_CHANNELS) return `the names of over ${MAX_CHANNELS} channels`
      theirs.push(session.channel(name))
    }
    if (number < 0 || number >= theirs.length) return 'the number of a channel that it has not named'
    this.incoming = theirs[number]
    return undefined
  }
}

function readName(bytes: Uint8Array): string | undefined {
  try {
    const name = decoder.decode(bytes)
    return isChannelName(name) ? name : undefined
  } catch {
    return undefined
  }
}
