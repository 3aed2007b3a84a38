// An AbortSignal searches all its listeners whenever one is added, so the calls that share a signal share one listener.

const watchers = new WeakMap<AbortSignal, Set<() => void>>()

function notify(this: AbortSignal): void {
  const callbacks = watchers.get(this) ?? []
  watchers.delete(this)
  for (const callback of callbacks) callback()
}

/** Calls `callback`, which must not throw, when `signal` aborts. Returns the function that cancels this. */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = watchers.get(signal) ?? new Set()
  if (callbacks.size === 0) {
    watchers.set(signal, callbacks)
    signal.addEventListener('abort', notify, { once: true })
  }
  callbacks.add(callback)
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', notify)
  }
}
