import { expect, test } from 'vitest'
import { addressOf, startRelay } from '../support/nodes.ts'
import { runScript } from '../support/run-script.ts'

test('a process that used node-datachannel exits after stop()', async () => {
  const relay = await startRelay()
  expect(await runScript('e2e/node/webrtc-pair.support.ts', [addressOf(relay)])).toBe('webrtc')
})
