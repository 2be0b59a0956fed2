import * as lengthPrefixed from 'it-length-prefixed'
import { pipe } from 'it-pipe'
import { describe, expect, test } from 'vitest'
import { messages } from '../../src/index.node.ts'
import { readText } from '../support/compliance.ts'
import { ANY_WS_PORT, addressOf, nextEvent, startNode } from '../support/nodes.ts'

const text = (bytes) => new TextDecoder().decode(bytes)

/** Two nodes, and the two ends of one stream between them. */
async function joined(options = {}) {
  const [listener, dialer] = [await startNode({ listen: ANY_WS_PORT }), await startNode(options)]
  const incoming = new Promise((resolve) => listener.handle('/p', ({ stream }) => resolve(stream)))
  const { stream: near } = await dialer.dialProtocol(addressOf(listener), '/p')
  return { listener, dialer, near, far: await incoming }
}

describe('messages', () => {
  test('keep their boundaries, the empty one too', async () => {
    const { near, far } = await joined()
    const sent = ['a', '', 'b'.repeat(300_000), 'c']
    const sending = Promise.all(sent.map((message) => messages(near).send(message))).then(() =>
      near.closeWrite(),
    )
    const received = []
    for await (const message of messages(far)) received.push(text(message))
    await sending
    expect(received).toEqual(sent)
  })

  test('are framed as it-length-prefixed frames them', async () => {
    const { near, far } = await joined()
    await pipe([new TextEncoder().encode('there')], lengthPrefixed.encode, far.sink)
    await messages(near).send('here')
    expect(text(await messages(near).read())).toBe('there')
    expect(text((await lengthPrefixed.decode(far).next()).value.subarray())).toBe('here')
  })

  test('over the limit are refused before they are sent, and before they are buffered', async () => {
    const { near, far } = await joined()
    await expect(messages(near, { maxBytes: 3 }).send('four')).rejects.toMatchObject({
      code: 'MESSAGE_TOO_LARGE',
    })
    await near.write(Uint8Array.of(0xff, 0xff, 0xff, 0x7f))
    await expect(messages(far).read()).rejects.toMatchObject({ code: 'MESSAGE_TOO_LARGE' })
    await expect(near.read()).rejects.toMatchObject({ code: 'STREAM_RESET' })
  })

  test('that are cut short are an error, not a clean end', async () => {
    const { near, far } = await joined()
    await near.sink([Uint8Array.of(5, 1, 2)])
    await expect(messages(far).read()).rejects.toMatchObject({ code: 'STREAM_CLOSED' })
  })

  test('lose nothing to a read that was aborted half-way, and leave what follows them on the stream', async () => {
    const { near, far, dialer, listener } = await joined()
    const channel = messages(far)
    const controller = new AbortController()
    const aborted = channel.read({ signal: controller.signal })
    await near.write('\x04ha')
    await dialer.ping(listener.peerId)
    controller.abort()
    await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' })
    await near.sink(['lf and the rest'])
    expect(text(await channel.read())).toBe('half')
    expect(await readText(far)).toBe(' and the rest')
  })
})

describe('a stream', () => {
  test('refuses what is not bytes, and carries on', async () => {
    const { near, far } = await joined()
    for (const wrong of [5, null, undefined, { a: 1 }]) {
      await expect(near.write(wrong)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
    }
    await near.sink([
      'a',
      Buffer.from('b'),
      Uint8Array.of(99).buffer,
      new DataView(Uint8Array.of(100).buffer),
    ])
    expect(await readText(far)).toBe('abcd')
  })

  test('can be read again after a loop was left early', async () => {
    const { near, far } = await joined()
    await near.write('one')
    for await (const _chunk of far) break
    await near.sink(['two'])
    expect(await readText(far)).toBe('two')
  })

  test('is aborted when the source of its sink throws, or a waiting write is given up', async () => {
    const first = await joined()
    const broken = (async function* () {
      yield 'start'
      throw new Error('the disk failed')
    })()
    await expect(first.near.sink(broken)).rejects.toThrow('the disk failed')
    await expect(readText(first.far)).rejects.toMatchObject({ code: 'STREAM_RESET' })

    const second = await joined()
    const controller = new AbortController()
    const writing = second.near.write(new Uint8Array(4 << 20), { signal: controller.signal })
    controller.abort()
    await expect(writing).rejects.toMatchObject({ code: 'ABORTED' })
    await expect(readText(second.far)).rejects.toMatchObject({ code: 'STREAM_RESET' })
  })

  test('delivers what was written and closed just before its node stops', async () => {
    const { near, far, dialer } = await joined()
    const reading = readText(far)
    await near.sink(['x'.repeat(3 << 20)])
    await dialer.stop()
    expect(await reading).toHaveLength(3 << 20)
  })

  test('that is open when the peer hangs up ends in an error, after what had arrived', async () => {
    const { near, far, dialer, listener } = await joined()
    await near.write('last words')
    await dialer.hangUp(listener.peerId)
    expect(text(await far.read())).toBe('last words')
    await expect(far.read()).rejects.toMatchObject({ code: 'CONNECTION_CLOSED' })
  })
})

describe('handlers', () => {
  test('one that throws resets its stream and is reported once', async () => {
    const { listener, dialer } = await joined()
    const cause = new Error('a bug')
    listener.handle('/throws', async ({ stream }) => {
      await stream.read()
      throw cause
    })
    const reported = nextEvent(listener, 'error')
    const { stream } = await dialer.dialProtocol(listener.peerId, '/throws')
    await stream.write('x')
    await expect(stream.read()).rejects.toMatchObject({ code: 'STREAM_RESET' })
    expect(await reported).toMatchObject({ code: 'HANDLER_FAILED', cause })
  })

  test('a protocol that was unhandled after identify named it fails, and is never a quiet success', async () => {
    const { listener, dialer } = await joined()
    await expect.poll(() => dialer.getPeerInfo(listener.peerId).protocols).toContain('/p')
    listener.unhandle('/p')
    const send = async () => {
      const { stream } = await dialer.dialProtocol(listener.peerId, '/p')
      await stream.write('hello, anyone?')
      await stream.close()
    }
    await expect(send()).rejects.toMatchObject({ code: 'UNSUPPORTED_PROTOCOL' })
  })

  test("streams over a protocol's limit are reset, and a closed one frees its place", async () => {
    const { listener, dialer } = await joined()
    listener.handle('/few', ({ stream }) => stream.sink(stream.source), { maxStreams: 2 })
    const echo = async () => {
      const { stream } = await dialer.dialProtocol(listener.peerId, '/few')
      await stream.write('x')
      await stream.read()
      return stream
    }
    const [first] = [await echo(), await echo()]
    await expect(echo()).rejects.toMatchObject({ code: 'STREAM_RESET' })
    await first.closeWrite()
    await first.read()
    await expect(echo()).resolves.toBeDefined()
  })

  test("opening more than the connection's limit is a clear error", async () => {
    const { listener, dialer } = await joined({ limits: { maxStreams: 8 } })
    const opening = Array.from({ length: 8 }, () => dialer.dialProtocol(listener.peerId, '/p'))
    await expect(Promise.all(opening)).rejects.toMatchObject({ code: 'STREAM_LIMIT' })
  })
})
