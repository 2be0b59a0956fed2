import type { AbortOptions } from './async.ts'
import { ByteQueue } from './byte-queue.ts'
import { type Bytes, decodeVarint, lengthPrefixed, MAX_VARINT_BYTES } from './bytes.ts'
import { PeerloomError } from './errors.ts'
import type { Codec } from './protobuf.ts'

/** Bytes that can be read in chunks, with the surplus put back for the next reader. */
export interface ByteReader {
  read(options?: AbortOptions): Promise<Uint8Array | undefined>
  unread(bytes: Uint8Array): void
}

export interface ByteChannel extends ByteReader {
  write(bytes: Uint8Array, options?: AbortOptions): Promise<void>
}

/** Finds the first frame's extent in the bytes so far, or returns undefined if it needs more. */
export type FrameHeader = (buffered: ByteQueue) => { size: number; value: number } | undefined

const varintHeader: FrameHeader = (buffered) => decodeVarint(buffered.peek(MAX_VARINT_BYTES))

/** Reads one length-prefixed frame, or undefined at a clean end. An aborted read loses nothing. */
export async function readFrame(
  reader: ByteReader,
  maxBytes: number,
  options?: AbortOptions,
  parseHeader = varintHeader,
): Promise<Bytes | undefined> {
  const buffered = new ByteQueue()
  try {
    for (;;) {
      const chunk = await reader.read(options)
      if (!chunk && buffered.length === 0) return undefined
      if (!chunk) throw new PeerloomError('STREAM_CLOSED', 'The stream ended in the middle of a message.')
      buffered.push(chunk)
      const header = parseHeader(buffered)
      if (header && header.value > maxBytes) throw tooLarge(header.value, maxBytes)
      if (header && buffered.length >= header.size + header.value) {
        buffered.take(header.size)
        return buffered.take(header.value) as Bytes
      }
    }
  } finally {
    if (buffered.length > 0) reader.unread(buffered.take(buffered.length))
  }
}

export function tooLarge(size: number, maxBytes: number): PeerloomError {
  return new PeerloomError(
    'MESSAGE_TOO_LARGE',
    `A message of ${size} bytes is over the limit of ${maxBytes}.`,
  )
}

/** Reads one length-prefixed protobuf message, which must be there. */
export async function readMessage<Message>(
  reader: ByteReader,
  codec: Codec<Message>,
  maxBytes: number,
  options?: AbortOptions,
): Promise<Message> {
  const frame = await readFrame(reader, maxBytes, options)
  if (!frame) throw new PeerloomError('STREAM_CLOSED', 'The peer closed the stream without an answer.')
  return codec.decode(frame)
}

export function writeMessage<Message>(
  writer: Pick<ByteChannel, 'write'>,
  codec: Codec<Message>,
  message: NoInfer<Partial<Message>>,
  options?: AbortOptions,
): Promise<void> {
  return writer.write(lengthPrefixed(codec.encode(message)), options)
}
