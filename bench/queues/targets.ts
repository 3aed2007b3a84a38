import { headline, type Row, type Target } from '../report/index.ts'

/** The ratio of two headline figures, each named by its test and its contender. */
interface Goal {
  name: string
  ours: [test: string, contender: string]
  theirs: [test: string, contender: string]
  bound: '≥' | '≤'
  ratio: number
}

const GOALS: Goal[] = [
  { name: 'spsc against rtrb, item by item', ours: ['items', 'spsc'], theirs: ['items', 'rtrb'], bound: '≥', ratio: 1 },
  {
    name: 'spsc in batches against rtrb item by item',
    ours: ['batches', 'spsc'],
    theirs: ['items', 'rtrb'],
    bound: '≥',
    ratio: 3,
  },
  { name: 'mpmc against array-queue', ours: ['items', 'mpmc'], theirs: ['items', 'array-queue'], bound: '≥', ratio: 1 },
  {
    name: "cost of a quiescent report against DPDK's",
    ours: ['report', 'qsbr'],
    theirs: ['report', 'dpdk'],
    bound: '≤',
    ratio: 1.1,
  },
]

/** Each goal, for each number of threads that our contender ran with. */
export function targets(rows: Row[]): Target[] {
  const matching = ([test, contender]: Goal['ours']): Row[] =>
    rows.filter((row) => row.params?.test === test && row.contender === contender)
  return GOALS.flatMap((goal) =>
    matching(goal.ours).map((ours): Target => {
      const threads = ours.params?.threads
      const theirs = matching(goal.theirs).find((row) => row.params?.threads === threads)
      const name = typeof threads === 'string' ? `${goal.name}, ${threads}` : goal.name
      const target = { name, goal: `${goal.bound} ${goal.ratio}×`, unit: '×' }
      const [figure, rival] = [headline(ours), theirs && headline(theirs)]
      if (!figure || !rival)
        return { ...target, note: `${(figure ? goal.theirs : goal.ours)[1]} has no figure in this run` }
      const value = figure.median / rival.median
      const holds = goal.bound === '≥' ? value >= goal.ratio : value <= goal.ratio
      return { ...target, value, holds, ...(ours.params?.oversubscribed ? { note: 'more threads than cores' } : {}) }
    }),
  )
}
