import type { Cancel, Clock } from '../../core/clock.ts'
import { ignore } from '../../core/errors.ts'

/**
 * Starts tasks at their appointed delays, a few at a time, as Happy Eyeballs (RFC 8305) does.
 * When nothing is running, the next task starts at once rather than wait out its delay.
 */
export class StaggeredRace {
  readonly #clock: Clock
  readonly #maxRunning: number
  readonly #exhausted: () => void
  #waiting: Array<{ dueAt: number; run(): Promise<void> }> = []
  #running = 0
  #cancel: Cancel = ignore
  #stopped = false

  /** `exhausted` is called whenever the last task has finished and none is waiting. */
  constructor(clock: Clock, maxRunning: number, exhausted: () => void) {
    this.#clock = clock
    this.#maxRunning = maxRunning
    this.#exhausted = exhausted
  }

  /** Tasks must not reject. */
  add(tasks: Array<{ delayMs: number; run(): Promise<void> }>): void {
    const now = this.#clock.now()
    this.#waiting.push(...tasks.map(({ delayMs, run }) => ({ dueAt: now + delayMs, run })))
    this.#waiting.sort((a, b) => a.dueAt - b.dueAt)
    this.#advance()
  }

  stop(): void {
    this.#stopped = true
    this.#cancel()
  }

  #advance(): void {
    this.#cancel()
    while (!this.#stopped && this.#running < this.#maxRunning) {
      const [next] = this.#waiting
      if (!next) {
        if (this.#running === 0) this.#exhausted()
        return
      }
      const wait = next.dueAt - this.#clock.now()
      if (wait >= 1 && this.#running > 0) {
        this.#cancel = this.#clock.after(wait, () => this.#advance())
        return
      }
      this.#waiting.shift()
      this.#running++
      // From a microtask, so that a task which adds tasks does not re-enter this loop.
      void Promise.resolve()
        .then(next.run)
        .finally(() => {
          this.#running--
          this.#advance()
        })
    }
  }
}
