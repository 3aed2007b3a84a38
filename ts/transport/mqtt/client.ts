import { systemClock } from '../../base/clock.ts'
import type { TransportSettings } from '../options.ts'
import { FramedLink } from '../framed-link.ts'
import { connectFailed, linkBroke } from '../link.ts'
import { nobodyListens } from '../redial.ts'
import type { Link } from '../transport.ts'
import type { Broker } from './broker.ts'
import type { Connections } from './connections.ts'
import { Echo, RETRY_PERIOD } from './echo.ts'
import { Pace } from './pace.ts'
import { controlPiece, Kind, randomNonce, readBody, readHeader, Topics } from './piece.ts'
import { MqttPipe, WINDOW } from './pipe.ts'

/** How long one attempt waits for a server, on top of what the way to the broker takes. */
const ANSWER_TIME = 2500

/** Opens a client's links. Each has a broker connection of its own, whose will resets it. */
export class MqttDialer {
  readonly #settings: TransportSettings
  readonly #connections: Connections
  readonly #topics: Topics
  readonly #pace: Pace
  /** The broker connection of the server that gave the last link, until it says that it is leaving or down. */
  #server: bigint | undefined
  /** Whether the broker has ever delivered to our inbox. */
  #reachable = false

  constructor(settings: TransportSettings, connections: Connections) {
    this.#settings = settings
    this.#connections = connections
    this.#topics = new Topics(settings.mqtt.topicPrefix)
    this.#pace = new Pace(settings.session.keepAlive)
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const nonce = randomNonce()
    const will = { topic: this.#topics.toServer(this.#settings.id), payload: controlPiece(Kind.reset, nonce) }
    const options = { ...(await this.#connections.options()), will }
    signal.throwIfAborted()
    const broker = this.#connections.open(options)
    const abort = (): void => broker.destroy()
    signal.addEventListener('abort', abort)
    try {
      return new FramedLink(await this.#open(broker, nonce), this.#settings.connection)
    } catch (error) {
      broker.destroy()
      throw error
    } finally {
      signal.removeEventListener('abort', abort)
    }
  }

  async #open(broker: Broker, nonce: bigint): Promise<MqttPipe> {
    const { id, session, mqtt } = this.#settings
    const { size } = this.#connections
    const { presence } = this.#topics
    const inbox = this.#topics.toClient(id)
    const topic = this.#topics.toServer(id)
    const remote = `the server on "${mqtt.topicPrefix}" at ${broker.remote}`
    const echo = new Echo(broker, inbox)
    /** Requests in a row to which, as an MQTT 5 broker can say, nobody subscribed. */
    let unheard = 0
    const request = controlPiece(Kind.open, nonce, { window: WINDOW })
    const knock = (): void => broker.publishChecked(topic, request, (nobody) => (unheard = nobody ? unheard + 1 : 0))
    let pipe: MqttPipe | undefined
    let server: bigint | undefined
    const accepted = new Promise<void>((resolve) => {
      broker.onMessage = (from, piece) => {
        const header = readHeader(piece)
        if (header === undefined) return
        if (from === presence) {
          if (header.kind === Kind.serving && !pipe) knock()
          const gone = header.kind === Kind.down || header.kind === Kind.leaving
          if (gone && header.nonce === this.#server) this.#server = undefined
          if (header.kind === Kind.down && header.nonce === server)
            pipe?.fail(linkBroke(remote, 'the server left the broker'))
        } else if (from !== inbox || header.nonce !== nonce) {
          if (echo.hear(header)) this.#reachable = true
        } else if (pipe) {
          pipe.receive(header, piece)
        } else if (header.kind === Kind.accept) {
          const { number: first, window } = header
          const over = (): void => broker.close()
          const pace = this.#pace
          pipe = new MqttPipe({
            broker,
            topic,
            inbox,
            remote,
            nonce,
            first,
            window,
            size,
            pace,
            grant: () => WINDOW,
            over,
          })
          this.#server = server = readBody(piece)
          this.#reachable = true
          resolve()
        }
      }
    })
    void broker.closed.then((reason) => {
      if (!pipe) return
      void size.broke(pipe.longestFlying, broker, topic)
      pipe.fail(reason)
    })

    const began = systemClock.now()
    await this.#connections.admission(broker)
    size.check(broker, topic)
    await broker.subscribe([inbox, presence])
    // Ending before `connectTimeout` does lets the caller report this reason.
    const time = Math.min(ANSWER_TIME, session.connectTimeout / 2) + (systemClock.now() - began)
    const absent = (): boolean => unheard >= 2 && this.#reachable
    for (let left = time; left > 0 && !pipe && !absent(); left -= RETRY_PERIOD) {
      knock()
      if (!this.#reachable && left < time) echo.send()
      await broker.wait(Math.min(left, RETRY_PERIOD), accepted)
    }
    if (pipe) return pipe
    const advice = `start one with this mqtt.topicPrefix, and check the wire option and that the ACL allows ${topic}`
    const reason = `no server answers; ${advice}`
    // A server that has not said that it is gone may only be busy, or cut off by congestion.
    throw connectFailed(remote, absent() || this.#server === undefined ? nobodyListens(reason) : reason)
  }
}
