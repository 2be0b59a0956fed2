// The stream compliance suite. It needs nothing but two nodes, so it runs in Node and in any browser:
// one node calls serveCompliance, and the other runs each case against it.
import { pipe } from 'it-pipe'
import { pushable } from 'it-pushable'

const KiB = 1024
const MiB = 1024 * KiB

export function check(condition, message) {
  if (!condition) throw new Error(message)
}

function checkSame(actual, expected, what) {
  const [a, e] = [JSON.stringify(actual), JSON.stringify(expected)]
  check(a === e, `${what}: expected ${e}, got ${a}`)
}

async function failure(promise) {
  return promise.then(
    () => check(false, 'expected a rejection'),
    (error) => error,
  )
}

/** Bytes that differ at every offset and for every seed, so that a gap or a repeat changes the digest. */
export function pattern(length, seed = 1) {
  const words = new Uint32Array(Math.ceil(length / 4))
  for (let i = 0; i < words.length; i++) words[i] = Math.imul(i + seed * 7919, 0x9e3779b1) ^ (i >>> 7)
  return new Uint8Array(words.buffer, 0, length)
}

/** FNV-1a and a length. It needs no WebCrypto, so it also runs over plain http. */
export class Digest {
  length = 0
  hash = 0x811c9dc5 | 0
  add(bytes) {
    let hash = this.hash
    for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i], 0x01000193)
    this.hash = hash
    this.length += bytes.length
    return this
  }
  toString() {
    return `${this.length}:${this.hash >>> 0}`
  }
}

export const digestOf = (bytes) => new Digest().add(bytes).toString()

export async function digestAll(source) {
  const digest = new Digest()
  for await (const chunk of source) digest.add(chunk)
  return digest.toString()
}

export async function readText(source) {
  const decoder = new TextDecoder()
  let text = ''
  for await (const chunk of source) text += decoder.decode(chunk, { stream: true })
  return text
}

export function serveCompliance(node) {
  const outcomes = []
  const record = (stream) => outcomes.push(digestAll(stream).catch((error) => error.code))
  const answerDigest = async (stream) => stream.sink([await digestAll(stream)])
  const gates = []
  const gate = () => new Promise((resolve) => gates.push(resolve))

  node.handle('/t/echo', ({ stream }) => stream.sink(stream.source))
  node.handle('/t/digest', ({ stream }) => answerDigest(stream))
  node.handle('/t/record', ({ stream }) => record(stream))
  node.handle('/t/ready-then-record', ({ stream }) => Promise.all([record(stream), stream.write('!')]))
  node.handle('/t/outcomes', async ({ stream }) => {
    await stream.sink([JSON.stringify(await Promise.all(outcomes.splice(0)))])
  })
  node.handle('/t/paused', async ({ stream }) => {
    await Promise.all([gate(), stream.write('>')])
    await answerDigest(stream)
  })
  node.handle('/t/release', ({ stream }) => {
    for (const open of gates.splice(0)) open()
    return stream.sink([])
  })
  node.handle('/t/abort', async ({ stream }) => {
    await stream.read()
    stream.abort(new Error('on purpose'))
  })
  node.handle('/t/close', async ({ stream }) => {
    await stream.read()
    await stream.close()
  })
  node.handle('/t/throw', async ({ stream }) => {
    await stream.read()
    throw new Error('on purpose')
  })
}

function client(node, target) {
  const open = async (name) => (await node.dialProtocol(target, `/t/${name}`)).stream
  const ask = async (name, ...chunks) => {
    const stream = await open(name)
    const [text] = await Promise.all([readText(stream), stream.sink(chunks)])
    return text
  }
  return { open, ask }
}

/** Each takes the dialing node, the dial target, and `bulkBytes`, the size of the largest transfer. */
export const complianceCases = {
  async 'a write and an immediate close deliver every byte, then a clean end'(node, target) {
    const { open, ask } = client(node, target)
    const expected = []
    for (const size of [...Array(40).fill(1), ...Array(20).fill(16 * KiB), ...Array(3).fill(5 * MiB)]) {
      const data = pattern(size, expected.length)
      const stream = await open('record')
      await stream.write(data)
      await stream.close()
      expected.push(digestOf(data))
    }
    checkSame(JSON.parse(await ask('outcomes')).sort(), expected.sort(), 'what the reader saw')
  },

  async 'a reply after a half-close arrives'(node, target) {
    const { ask } = client(node, target)
    for (const size of [0, 1, 16 * KiB, 5 * MiB]) {
      checkSame(await ask('digest', pattern(size)), digestOf(pattern(size)), `${size} bytes`)
    }
  },

  async 'both sides write on connect and read late, and nothing is lost'(node, target) {
    const { open, ask } = client(node, target)
    const stream = await open('paused')
    await stream.sink(['early'])
    await ask('release')
    checkSame(await readText(stream), `>${digestOf(new TextEncoder().encode('early'))}`, 'the late read')
  },

  async 'writes around 16, 64 and 256 KiB, and of 10 MiB, arrive intact'(node, target) {
    const { open } = client(node, target)
    const sizes = [16, 64, 256].flatMap((size) => [size * KiB - 1, size * KiB, size * KiB + 1])
    for (const size of [...sizes, 10 * MiB]) {
      const stream = await open('echo')
      const [echoed] = await Promise.all([digestAll(stream), stream.sink([pattern(size, size)])])
      checkSame(echoed, digestOf(pattern(size, size)), `${size} bytes`)
    }
  },

  async 'a paused reader makes writes wait, while a second stream stays responsive'(node, target, bulkBytes) {
    const { open, ask } = client(node, target)
    const stream = await open('paused')
    await stream.read()
    const block = pattern(MiB)
    const digest = new Digest()
    const writing = (async () => {
      while (digest.length < bulkBytes) {
        await stream.write(block)
        digest.add(block)
      }
      await stream.closeWrite()
    })()
    // Each echo passes behind whatever the paused stream was allowed to send.
    for (let round = 0; round < 8; round++) {
      checkSame(await ask('digest', block), digestOf(block), 'the second stream')
    }
    check(digest.length <= MiB, `${digest.length} bytes were accepted for a reader that reads nothing`)
    await ask('release')
    await writing
    checkSame(await readText(stream), digest.toString(), 'the whole transfer')
  },

  async 'the caller may reuse its buffer once a write resolves'(node, target) {
    const stream = await client(node, target).open('digest')
    const digest = new Digest()
    for (const size of [10, 3000, 20 * KiB, 700 * KiB]) {
      const buffer = new Uint8Array(size)
      for (let round = 1; round <= 8; round++) {
        digest.add(buffer.fill(round))
        await stream.write(buffer)
      }
      buffer.fill(0)
    }
    await stream.closeWrite()
    checkSame(await readText(stream), digest.toString(), 'the digest')
  },

  async 'the reader may keep its chunks'(node, target) {
    const stream = await client(node, target).open('echo')
    const data = pattern(MiB)
    const pieces = Array.from({ length: 1024 }, (_, i) => data.subarray(i * KiB, (i + 1) * KiB))
    const writing = stream.sink(pieces)
    const kept = []
    for await (const chunk of stream) kept.push(chunk)
    await writing
    checkSame(await digestAll(kept), digestOf(data), 'the kept chunks')
  },

  async 'an abort makes the other side throw, in either direction'(node, target) {
    const { open, ask } = client(node, target)
    const ours = await open('ready-then-record')
    await ours.read()
    ours.abort(new Error('on purpose'))
    checkSame((await failure(ours.read())).code, 'ABORTED', 'our own read')
    checkSame(JSON.parse(await ask('outcomes')), ['STREAM_RESET'], 'their read')

    const theirs = await open('abort')
    await theirs.write('x')
    checkSame((await failure(theirs.read())).code, 'STREAM_RESET', 'our read')
    checkSame((await failure(theirs.write('y'))).code, 'STREAM_RESET', 'our write')
  },

  async 'closes, resets and a throwing handler leave the other streams alone'(node, target) {
    const { open, ask } = client(node, target)
    const data = pattern(4 * MiB)
    const bystander = ask('digest', data)
    for (const name of ['abort', 'close', 'throw']) {
      const stream = await open(name)
      const endless = (function* () {
        for (let i = 0; i < 64; i++) yield data
      })()
      checkSame((await failure(stream.sink(endless))).code, 'STREAM_RESET', `writing to ${name}`)
    }
    const both = await open('abort')
    const writing = both.write(data).catch(() => {})
    both.abort()
    await writing
    checkSame(await bystander, digestOf(data), 'the bystander')
  },

  async 'a write after closeWrite is refused'(node, target) {
    const stream = await client(node, target).open('echo')
    await stream.sink(['a'])
    checkSame((await failure(stream.write('b'))).code, 'STREAM_CLOSED', 'the late write')
    checkSame(await readText(stream), 'a', 'the echo')
  },

  async 'two hundred streams run at once'(node, target) {
    const { ask } = client(node, target)
    const seeds = Array.from({ length: 200 }, (_, i) => i)
    const answers = await Promise.all(seeds.map((seed) => ask('digest', pattern(20 * KiB, seed))))
    checkSame(
      answers,
      seeds.map((seed) => digestOf(pattern(20 * KiB, seed))),
      'the digests',
    )
  },

  async 'it works with it-pipe and it-pushable'(node, target) {
    const stream = await client(node, target).open('echo')
    const outgoing = pushable({ objectMode: true })
    const shout = async function* (source) {
      for await (const text of source) yield text.toUpperCase()
    }
    const echoed = pipe(outgoing, shout, stream, readText)
    outgoing.push('one ').push('two').end()
    checkSame(await echoed, 'ONE TWO', 'the echo')
  },

  async 'it works with WHATWG streams'(node, target) {
    const stream = await client(node, target).open('echo')
    const data = pattern(3 * MiB)
    const [echoed] = await Promise.all([
      new Response(stream.readable).arrayBuffer(),
      new Blob([data]).stream().pipeTo(stream.writable),
    ])
    checkSame(digestOf(new Uint8Array(echoed)), digestOf(data), 'the echo')
  },

  async 'an unhandled protocol is a clear error, and a list falls back'(node, target) {
    checkSame((await failure(node.dialProtocol(target, '/t/none'))).code, 'UNSUPPORTED_PROTOCOL', 'the code')
    const { stream, protocol } = await node.dialProtocol(target, ['/t/none', '/t/echo'])
    checkSame(protocol, '/t/echo', 'the protocol')
    await stream.close()
  },
}
