/**
 * How far a session is from its end. Whether it has a link is a separate matter.
 *
 * - `open`: it takes messages.
 * - `closing`: it takes none, and says goodbye once the rest is acknowledged.
 * - `said`: it waits for the peer's goodbye.
 * - `heard`: the peer has said goodbye, and this side may still send.
 * - `answering`: as `closing`, after the peer's goodbye.
 * - `agreed`: both have said goodbye, and only the last write is left.
 */
export type State = 'open' | 'closing' | 'said' | 'heard' | 'answering' | 'agreed' | 'ended'

/** `relink`: a goodbye is repeated on each new link. `restart`: the peer's goodbye was that of an earlier process. */
export type Step = 'close' | 'say' | 'hear' | 'relink' | 'restart' | 'end'

const TRANSITIONS: Record<State, Partial<Record<Step, State>>> = {
  open: { close: 'closing', hear: 'heard' },
  closing: { say: 'said', hear: 'answering' },
  said: { hear: 'agreed', relink: 'closing' },
  heard: { close: 'answering', restart: 'open' },
  answering: { say: 'agreed', restart: 'open' },
  agreed: { relink: 'answering', restart: 'open' },
  ended: {},
}

/** The state after a step. A step that is not listed changes nothing. */
export function after(state: State, step: Step): State {
  return step === 'end' ? 'ended' : (TRANSITIONS[state][step] ?? state)
}

export function takesMessages(state: State): boolean {
  return state === 'open' || state === 'heard'
}

export function owesGoodbye(state: State): boolean {
  return state === 'closing' || state === 'answering'
}

export function hasHeardGoodbye(state: State): boolean {
  return state === 'heard' || state === 'answering' || state === 'agreed'
}
