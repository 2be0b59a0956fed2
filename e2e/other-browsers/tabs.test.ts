import { describe, expect, test } from 'vitest'
import { newUser, openNode, sites } from './browsers.ts'

describe.each([
  ['Firefox', 'localhost'],
  ['Firefox', 'plain http'],
  ['WebKit', 'localhost'],
  ['WebKit', 'plain http'],
])('%s on %s', (browser, site) => {
  test('two tabs get identities of their own and talk with no relay, and a closed one is noticed', async () => {
    const user = await newUser(browser)
    const open = () => openNode(user, sites[site].url, { identity: 'tabs' })
    const [first, second] = [await open(), await open()]
    expect(second.peerId).not.toBe(first.peerId)

    const path = await first.evaluate(async (target) => {
      await compliance.complianceCases['the reader may keep its chunks'](node, target)
      return (await node.dial(target)).path
    }, second.peerId)
    expect(path).toBe('tab')

    await second.close()
    await expect.poll(() => first.evaluate(() => node.getPeers())).toEqual([])
    expect((await open()).peerId, 'the stored identity that the closed tab gave up').toBe(second.peerId)
  })
})
