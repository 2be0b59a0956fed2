import { expect, test } from 'vitest'
import { KiB, MiB } from '../../core/bytes.ts'
import { Pacer } from './pacer.ts'

/** Sends window after window over a path with this delay and speed. Returns the wait that the last one causes. */
function queueingMs(pacer, delayMs, bytesPerMs, start = 0) {
  let [position, now] = [start, 1000]
  for (let round = 0; round < 100; round++) {
    const length = pacer.window
    pacer.sent(length, position + length, position, now, false)
    position += length
    now += delayMs + length / bytesPerMs
    pacer.acknowledged(position, now)
  }
  return pacer.window / bytesPerMs
}

test('the window grows to fill a long path', () => {
  const pacer = new Pacer({ path: 'webrtc' })
  queueingMs(pacer, 100, 20 * KiB)
  expect(pacer.window).toBeGreaterThan(2 * MiB)
})

test("a small exchange shows the path's own delay, so a transfer after it keeps a short queue", () => {
  const pacer = new Pacer({ path: 'webrtc' })
  // The first ping of a path is slow, since both pages are still setting it up.
  pacer.measured(15)
  expect(pacer.sent(32, 32, 0, 0, false)).toBe(false)
  pacer.acknowledged(32, 0.5)
  expect(pacer.baseRtt).toBe(0.5)
  expect(queueingMs(pacer, 0.5, 20 * KiB, 32)).toBeLessThan(5)
})
