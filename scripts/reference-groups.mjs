// A TypeDoc plugin that groups each index by task. A name that is not listed here goes under "Other".
import { Converter, ReflectionGroup } from 'typedoc'

/** Groups in their order, each with its names in theirs. */
const EXPORTS = {
  'Create a server or a client':
    'createServer createClient createCommunicator Communicator Options CommunicatorOptions ResolvedOptions Url Address',
  'Send and receive':
    'Message Channel ChannelOptions PutOptions PostOptions GetOptions GetManyOptions TryGetOptions WaitOptions',
  'Run as a service':
    'CommunicatorEvents CloseOptions DrainOptions Hold PeerInfo PeerStats Totals Diagnostic SessionOptions ConnectionOptions',
  'Handle failures': 'NetQueueError ConnectionError ErrorCode Lost',
  'Secure and connect': 'SecurityOptions Pem MqttOptions GrpcOptions',
  'Serialize values':
    'structured bytes json stream pickle Serializer StructuredOptions StructuredClass StructuredCodec PickleOptions NdArray NdArrayData Stream',
  'Make calls and hand out jobs':
    'serve remote call Service ServeOptions CallOptions CallContext Remote Handler Servable CallParameters',
  'Publish and subscribe': 'publish subscribe Subscription Publication SubscribeOptions',
  'Stream bytes': 'openStream acceptStreams OpenStreamOptions StreamContext',
  'Use a communicator from workers': 'attach Attached AttachOptions SharedHandle',
  'Pass bytes between threads': 'Ring RingOptions RingHandle',
  'Reuse shared memory':
    'Qsbr QsbrReader DeferQueue QsbrOptions QsbrWaitOptions QsbrHandle DeferQueueOptions DeferQueueHandle Reclaimed',
}

/** @type {(owner: import('typedoc').ContainerReflection) => void} */
function regroup(owner) {
  const left = new Map(owner.children.map((child) => [child.name, child]))
  owner.groups = [...Object.entries(EXPORTS), ['Other', '']].flatMap(([title, names]) => {
    const group = new ReflectionGroup(title, owner)
    for (const name of names ? names.split(' ') : [...left.keys()]) {
      if (left.has(name)) group.children.push(left.get(name))
      left.delete(name)
    }
    return group.children.length > 0 ? [group] : []
  })
}

/** @type {(application: import('typedoc').Application) => void} */
export function load(application) {
  // After TypeDoc's own grouping by kind.
  application.converter.on(Converter.EVENT_RESOLVE_END, ({ project }) => project.children.forEach(regroup), -1000)
}
