import { type Reader, reader, type Writer, writer } from 'protons-runtime'
import { toBytes } from './bytes.ts'
import { violation } from './errors.ts'

export interface Codec<Message> {
  encode(message: Partial<Message>): Uint8Array
  /** Throws PROTOCOL_VIOLATION for malformed input. Unknown fields are skipped. */
  decode(bytes: Uint8Array): Message
}

interface Scalars {
  uint: number
  bigint: bigint
  string: string
  bytes: Uint8Array
}

type Kind = keyof Scalars | Codec<object>
/** A third element makes the field repeated, and is the most items kept when decoding. */
type Field = readonly [number: number, kind: Kind, maxItems?: number]
type ValueOf<K> = K extends keyof Scalars ? Scalars[K] : K extends Codec<infer Message> ? Message : never
type Repeated = readonly [number, Kind, number]
type MessageOf<Fields extends Record<string, Field>> = {
  -readonly [Name in keyof Fields as Fields[Name] extends Repeated ? Name : never]: ValueOf<Fields[Name][1]>[]
} & {
  -readonly [Name in keyof Fields as Fields[Name] extends Repeated ? never : Name]?: ValueOf<Fields[Name][1]>
}

export type Decoded<C> = C extends Codec<infer Message> ? Message : never

const VARINT = 0
const LENGTH_DELIMITED = 2

/** Declares a protobuf message. List the fields in the order of their numbers. */
/* @__NO_SIDE_EFFECTS__ */
export function protobuf<const Fields extends Record<string, Field>>(
  fields: Fields,
): Codec<MessageOf<Fields>> {
  const entries = Object.entries(fields)
  return {
    encode(message) {
      const output = writer()
      for (const [name, [number, kind, maxItems]] of entries) {
        const value = (message as Record<string, unknown>)[name]
        if (value === undefined) continue
        for (const item of maxItems ? (value as unknown[]) : [value]) {
          writeValue(output.uint32(number * 8 + wireType(kind)), kind, item)
        }
      }
      return toBytes(output.finish())
    },
    decode(bytes) {
      try {
        return readMessage(reader(bytes), entries) as MessageOf<Fields>
      } catch (cause) {
        throw violation('a protobuf message is malformed', cause)
      }
    },
  }
}

function wireType(kind: Kind): number {
  return kind === 'uint' || kind === 'bigint' ? VARINT : LENGTH_DELIMITED
}

function writeValue(output: Writer, kind: Kind, value: unknown): void {
  if (kind === 'uint' || kind === 'bigint') output.uint64(BigInt(value as number | bigint))
  else if (kind === 'string') output.string(value as string)
  else output.bytes(kind === 'bytes' ? (value as Uint8Array) : kind.encode(value as object))
}

function readMessage(input: Reader, entries: Array<[string, Field]>): object {
  const message: Record<string, unknown> = {}
  for (const [name, [, , maxItems]] of entries) if (maxItems) message[name] = []
  while (input.pos < input.len) {
    const tag = input.uint32()
    const entry = entries.find(([, [number, kind]]) => tag === number * 8 + wireType(kind))
    if (!entry) {
      input.skipType(tag & 7)
      continue
    }
    const [name, [, kind, maxItems]] = entry
    const value = readValue(input, kind)
    const items = message[name] as unknown[]
    if (!maxItems) message[name] = value
    else if (items.length < maxItems) items.push(value)
  }
  if (input.pos > input.len) throw new RangeError('A field runs past the end of the message')
  return message
}

function readValue(input: Reader, kind: Kind): unknown {
  if (kind === 'uint') return Number(input.uint64())
  if (kind === 'bigint') return input.uint64()
  if (kind === 'string') return input.string()
  // A copy, so that a field which is kept does not pin the packet that it came in.
  return kind === 'bytes' ? new Uint8Array(input.bytes()) : kind.decode(input.bytes())
}
