// What the Node and Chromium suites both check.

const MiB = 1 << 20

export const KEY_TYPES = ['Ed25519', 'RSA', 'secp256k1']

/** The cases of the compliance suite that are about the wire, rather than about our own API. */
export const WIRE_CASES = [
  'a reply after a half-close arrives',
  'both sides write on connect and read late, and nothing is lost',
  'writes around 16, 64 and 256 KiB, and of 10 MiB, arrive intact',
  'a paused reader makes writes wait, while a second stream stays responsive',
  'an abort makes the other side throw, in either direction',
  'two hundred streams run at once',
  'an unhandled protocol is a clear error, and a list falls back',
]

/** Has Go open streams to a peer that runs serveCompliance: a large one, hundreds, a half-close and resets. */
export async function checkStreamsFromGo(expect, go, peer) {
  expect(await go.call('echo', { peer, streams: 1, bytes: 16 * MiB })).toBe(1)
  expect(await go.call('echo', { peer, streams: 300, bytes: 10_000 })).toBe(300)
  const { ours, theirs } = await go.call('halfClose', { peer, bytes: MiB })
  expect(theirs).toBe(ours)
  expect(await go.call('reset', { peer })).toEqual(['STREAM_RESET'])
  expect(await go.call('expectReset', { peer })).toBe('STREAM_RESET')
}
