// What the workers of these tests do.
import { parentPort, workerData } from 'node:worker_threads'
import { DeferQueue } from '../../ts/threads/defer-queue.ts'
import type { DeferQueueHandle } from '../../ts/threads/defer-queue.ts'
import { Qsbr } from '../../ts/threads/qsbr.ts'
import type { QsbrHandle } from '../../ts/threads/qsbr.ts'

export const POISON = -1
/** Indices of the control words. */
export const [CURRENT, STOP, READS, POISONED] = [0, 1, 2, 3]

const ready = () => parentPort!.postMessage({ kind: 'ready' })

function enqueueWhenThereIsRoom(queue: DeferQueue, entry: number, makeRoom: () => void) {
  for (;;) {
    try {
      return queue.enqueue(entry)
    } catch (error) {
      if ((error as { code?: string }).code !== 'QUEUE_FULL') throw error
      makeRoom()
    }
  }
}

export const roles = {
  /** Each of several readers finds the current slot, dwells on it, and counts the poison that it then sees. */
  read(data: { qsbr: QsbrHandle; readers: number; dwell: number; control: Int32Array; slots: Int32Array }) {
    const { control, slots } = data
    const qsbr = Qsbr.from(data.qsbr)
    const readers = Array.from({ length: data.readers }, () => qsbr.register())
    ready()
    for (let turn = 0; Atomics.load(control, STOP) === 0; turn++) {
      const held = readers.map((reader, index) => {
        if ((turn + index) % 5 === 0) reader.offline()
        if (turn === 0 || (turn + index) % 5 === 0) reader.online()
        else reader.quiescent()
        return Atomics.load(control, CURRENT)
      })
      Atomics.wait(control, STOP, 0, data.dwell)
      for (const slot of held) if (Atomics.load(slots, slot) === POISON) Atomics.add(control, POISONED, 1)
      Atomics.add(control, READS, 1)
    }
    for (const reader of readers) reader.unregister()
  },

  /** Stays online without reporting until `gate` opens, and then leaves in the way asked. */
  stall(data: { qsbr: QsbrHandle; gate: Int32Array; leave: 'quiescent' | 'offline' | 'unregister' }) {
    const reader = Qsbr.from(data.qsbr).register()
    reader.online()
    ready()
    Atomics.wait(data.gate, 0, 0)
    reader[data.leave]()
  },

  async synchronize(data: { qsbr: QsbrHandle; rounds: number; blocking: boolean }) {
    using reader = Qsbr.from(data.qsbr).register()
    reader.online()
    let ended = 0
    for (let round = 0; round < data.rounds; round++) {
      if (data.blocking ? reader.synchronizeSync() : await reader.synchronize().then(() => true)) ended++
    }
    return ended
  },

  /** Enqueues `count` numbers from `first` while being a reader, and returns what was freed on this thread. */
  retire(data: { queue: DeferQueueHandle; first: number; count: number }) {
    const freed: number[] = []
    const queue = DeferQueue.from(data.queue, { free: (entry) => freed.push(entry) })
    using reader = Qsbr.from(data.queue.qsbr).register()
    reader.online()
    for (let entry = data.first; entry < data.first + data.count; entry++) {
      enqueueWhenThereIsRoom(queue, entry, () => reader.synchronizeSync())
      reader.quiescent()
    }
    return freed
  },

  /** Runs every operation until it is terminated. `progress` counts its finished enqueues. */
  churn(data: { queue: DeferQueueHandle; frees: Int32Array; progress: Int32Array }) {
    const qsbr = Qsbr.from(data.queue.qsbr)
    const queue = DeferQueue.from(data.queue, { free: (entry) => Atomics.add(data.frees, entry, 1) })
    for (let entry = 0; entry < data.frees.length - 2; entry++) {
      const reader = qsbr.register()
      reader.online()
      enqueueWhenThereIsRoom(queue, entry, () => reader.synchronizeSync())
      Atomics.store(data.progress, 0, entry + 1)
      reader.quiescent()
      reader.unregister()
      if (entry === 100) ready()
    }
  },
}

if (parentPort && workerData?.role) {
  const run = roles[workerData.role as keyof typeof roles] as (data: unknown) => unknown
  void Promise.resolve(run(workerData.data)).then((value) => parentPort!.postMessage({ kind: 'result', value }))
}
