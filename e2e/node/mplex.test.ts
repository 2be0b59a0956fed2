import { mplex } from '@libp2p/mplex'
import { describe, expect, onTestFinished, test } from 'vitest'
import { Mplex } from '../../src/wire/mplex.ts'
import { digestAll, digestOf, pattern, readText } from '../support/compliance.ts'
import { ANY_WS_PORT, addressOf, nextEvent, startNode } from '../support/nodes.ts'
import { createStockNode, stockChunks, stockEcho, stockWrite } from '../support/stock.ts'

const SIZES = [1, 32 * 1024 + 1, 1024 * 1024 + 1, ...Array(20).fill(3000)]

describe.each(['we dial', 'it dials'])('with a js-libp2p peer that has only mplex, when %s', (who) => {
  async function connect(options = {}) {
    const stock = await createStockNode({ listen: [ANY_WS_PORT], streamMuxers: [mplex(options)] })
    onTestFinished(() => stock.stop())
    const node = await startNode({ listen: ANY_WS_PORT })
    const [ours] = await Promise.all([
      nextEvent(node, 'connection:open'),
      nextEvent(stock, 'peer:identify'),
      who === 'we dial' ? node.dial(addressOf(stock)) : stock.dial(node.getMultiaddrs()),
    ])
    const [theirs] = stock.getConnections()
    expect([ours.muxer instanceof Mplex, theirs.multiplexer]).toEqual([true, '/mplex/6.7.0'])
    return { node, stock, theirs }
  }

  test('streams from both sides at once echo intact and end cleanly, and pings work', async () => {
    // By default it drops a peer that opens more than five streams in a second.
    const { node, stock, theirs } = await connect({ disconnectThreshold: 100 })
    node.handle('/echo', ({ stream }) => stream.sink(stream.source))
    await stock.handle('/echo', stockEcho)
    const fromUs = async (bytes) => {
      const { stream } = await node.dialProtocol(stock.peerId, '/echo')
      return (await Promise.all([digestAll(stream), stream.sink([bytes])]))[0]
    }
    const fromThem = async (bytes) => {
      const stream = await theirs.newStream('/echo')
      return (
        await Promise.all([
          digestAll(stockChunks(stream)),
          stockWrite(stream, bytes).then(() => stream.close()),
        ])
      )[0]
    }
    const payloads = SIZES.map(pattern)
    const digests = await Promise.all([...payloads.map(fromUs), ...payloads.map(fromThem)])
    expect(digests).toEqual([...payloads, ...payloads].map(digestOf))
    expect(await node.ping(stock.peerId)).toBeGreaterThan(0)
    expect(await stock.services.ping.ping(theirs.remotePeer)).toBeGreaterThanOrEqual(0)
  })

  test('a reset shows as an error on the other side, in both directions', async () => {
    const { node, stock, theirs } = await connect()
    node.handle('/reset', ({ stream }) => stream.read().then(() => stream.abort()))
    await stock.handle('/reset', (stream) =>
      stream.addEventListener('message', () => stream.abort(new Error('No'))),
    )
    const { stream } = await node.dialProtocol(stock.peerId, '/reset')
    await stream.write('x')
    await expect(readText(stream)).rejects.toMatchObject({ code: 'STREAM_RESET' })
    const inbound = await theirs.newStream('/reset')
    inbound.send(Uint8Array.of(1))
    await expect(readText(stockChunks(inbound))).rejects.toMatchObject({ name: 'StreamResetError' })
  })

  test('a sender that outruns our reader loses that stream alone', async () => {
    const { node, stock, theirs } = await connect()
    node.handle('/unread', () => {})
    const closed = nextEvent(node, 'stream:close', ({ protocol }) => protocol === '/unread')
    await stockWrite(await theirs.newStream('/unread'), pattern(5 * 1024 * 1024)).catch(() => {})
    await expect((await closed).stream.read()).rejects.toMatchObject({ code: 'STREAM_LIMIT' })
    await node.ping(stock.peerId)
    expect(theirs.status).toBe('open')
  })
})
