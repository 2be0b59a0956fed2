import { concat, KiB, NO_BYTES } from './bytes.ts'

const SMALL_CHUNK = 2 * KiB
const LARGEST_SLAB = 16 * KiB

/** A first-in, first-out queue of bytes. It never changes bytes that it has handed out. */
export class ByteQueue {
  length = 0
  #chunks: Uint8Array[] = []
  /** Unused space right behind the last chunk, when we allocated that chunk ourselves. */
  #room: Uint8Array = NO_BYTES

  /** Keeps a reference to `bytes`, except that a run of small chunks is packed to bound the overhead. */
  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return
    if (bytes.length < SMALL_CHUNK && this.#chunks.length > 1) {
      this.pushCopy(bytes)
      return
    }
    this.#room = NO_BYTES
    this.#chunks.push(bytes)
    this.length += bytes.length
  }

  pushCopy(bytes: Uint8Array): void {
    const size = bytes.length
    if (size === 0) return
    const last = this.#chunks.at(-1)
    if (last && size <= this.#room.length) {
      this.#chunks[this.#chunks.length - 1] = new Uint8Array(last.buffer, last.byteOffset, last.length + size)
    } else {
      // The slab grows with the backlog, so a lone small write stays small.
      this.#room = new Uint8Array(Math.max(size, Math.min(4 * this.length, LARGEST_SLAB)))
      this.#chunks.push(this.#room.subarray(0, size))
    }
    this.#room.set(bytes)
    this.#room = this.#room.subarray(size)
    this.length += size
  }

  unshift(bytes: Uint8Array): void {
    if (bytes.length === 0) return
    this.#chunks.unshift(bytes)
    this.length += bytes.length
  }

  /** Takes up to `max` bytes from the first chunk, without copying. */
  shift(max = Number.POSITIVE_INFINITY): Uint8Array {
    const first = this.#chunks[0] ?? NO_BYTES
    if (first.length > max) {
      this.#chunks[0] = first.subarray(max)
      this.length -= max
      return first.subarray(0, max)
    }
    this.#chunks.shift()
    this.length -= first.length
    if (this.length === 0) this.#room = NO_BYTES
    return first
  }

  /** Takes exactly `count` bytes, which must be there. It copies only if they span chunks. */
  take(count: number): Uint8Array {
    if (count <= (this.#chunks[0]?.length ?? 0)) return this.shift(count)
    return concat(this.takeParts(count))
  }

  /** Takes exactly `count` bytes, which must be there, without copying. */
  takeParts(count: number): Uint8Array[] {
    const parts: Uint8Array[] = []
    for (const rest = this.length - count; this.length > rest; ) parts.push(this.shift(this.length - rest))
    return parts
  }

  /** The first `count` bytes, or all if there are fewer, left in the queue. */
  peek(count: number): Uint8Array {
    const first = this.#chunks[0] ?? NO_BYTES
    if (count <= first.length || this.#chunks.length < 2) return first.subarray(0, count)
    const joined = this.take(Math.min(count, this.length))
    this.unshift(joined)
    return joined
  }

  clear(): void {
    this.#chunks = []
    this.#room = NO_BYTES
    this.length = 0
  }
}
