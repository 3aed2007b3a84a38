import { frame, fromHex, vectors } from './frames.ts'
import type { RawPeer } from './raw-peer.ts'

/** Plays the recorded frames of `role`, and expects the others. */
export async function replay(t, peer: RawPeer, role: string, file = 'session-v1.txt'): Promise<void> {
  let pending = []
  for (const [sender, form, text] of vectors(file)) {
    const kind = Number(form.slice(5))
    if (sender === role) {
      pending.push(form === 'hex' ? fromHex(text) : frame(kind, text))
      continue
    }
    peer.send(...pending)
    pending = []
    if (form === 'hex') t.deepEqual(await peer.next(), fromHex(text))
    else {
      const fixed = Object.entries(JSON.parse(text)).filter(([, value]) => !String(value).startsWith('RANDOM'))
      t.like(await peer.nextJson(), { kind, ...Object.fromEntries(fixed) })
    }
  }
  peer.send(...pending)
}
