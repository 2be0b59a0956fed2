export interface Timer {
  readonly dueAt: number
  /** Breaks ties, so that timers which are due together run in the order they were set. */
  readonly order: number
  /** Undefined once it has run or is cancelled. */
  task: (() => void) | undefined
}

const before = (a: Timer, b: Timer): boolean =>
  a.dueAt < b.dueAt || (a.dueAt === b.dueAt && a.order < b.order)

/** A binary heap of timers. One without a task is dropped when it reaches the top. */
export class TimerHeap {
  readonly #timers: Timer[] = []

  add(timer: Timer): void {
    const timers = this.#timers
    let index = timers.length
    while (index > 0) {
      const parent = timers[(index - 1) >> 1] as Timer
      if (!before(timer, parent)) break
      timers[index] = parent
      index = (index - 1) >> 1
    }
    timers[index] = timer
  }

  first(): Timer | undefined {
    while (this.#timers[0] && !this.#timers[0].task) this.#dropTop()
    return this.#timers[0]
  }

  #dropTop(): void {
    const timers = this.#timers
    const last = timers.pop() as Timer
    if (timers.length === 0) return
    let index = 0
    for (;;) {
      const [left, right] = [timers[2 * index + 1], timers[2 * index + 2]]
      const child = left && right && before(right, left) ? right : left
      if (!child || !before(child, last)) break
      timers[index] = child
      index = 2 * index + (child === left ? 1 : 2)
    }
    timers[index] = last
  }
}
