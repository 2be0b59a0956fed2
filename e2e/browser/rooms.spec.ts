import { createNodeIn, expect, test } from '../support/browser.ts'
import { startSite } from '../support/site.ts'

/** Joins in a page, where `heard` collects [from, text]. */
function join(page, options = {}) {
  return page.evaluate(async (options) => {
    globalThis.room = await Peerloom.joinRoom(node, 'lobby', options)
    globalThis.heard = []
    room.addEventListener('message', ({ detail }) =>
      heard.push([detail.from, new TextDecoder().decode(detail.data)]),
    )
  }, options)
}

const expectPeers = (page, peers) =>
  expect.poll(() => page.evaluate(() => room.peers.sort())).toEqual(peers.sort())

test('tabs that go offline before they start still meet, whenever each joins', async ({ openPage }) => {
  const first = await openPage()
  const pages = [
    first,
    await openPage({ context: first.context() }),
    await openPage({ context: first.context() }),
  ]
  await first.context().setOffline(true)
  const ids = [await createNodeIn(pages[0]), await createNodeIn(pages[1])]
  await Promise.all([join(pages[0]), join(pages[1])])
  ids.push(await createNodeIn(pages[2]))
  await join(pages[2])
  await expectPeers(first, [ids[1], ids[2]])
  await expectPeers(pages[2], [ids[0], ids[1]])
  expect(await first.evaluate(() => node.getConnections().map(({ path }) => path))).toEqual(['tab', 'tab'])

  await pages[2].evaluate(() => room.send('goodbye').then(() => room.leave()))
  await expectPeers(first, [ids[1]])
  expect(await first.evaluate(() => heard)).toEqual([[ids[2], 'goodbye']])
})

test('a password keeps a room closed, on a page with no WebCrypto', async ({ openPage, startRelay }) => {
  test.skip(!process.env.PEERLOOM_ISOLATED, 'It needs the address of the private network.')
  const site = await startSite('10.77.0.1')
  try {
    const relays = [(await startRelay({ listen: '/ip4/10.77.0.1/tcp/0/ws' })).address]
    const members = []
    for (const password of ['wrong', 'right', 'right']) {
      const page = await openPage({ url: site.url })
      members.push({ page, id: await createNodeIn(page, { relays }) })
      await join(page, { password })
    }
    const [outsider, one, two] = members
    expect(await one.page.evaluate(() => typeof crypto.subtle)).toBe('undefined')
    await expectPeers(one.page, [two.id])
    await one.page.evaluate(() => room.send('members only'))
    await expect.poll(() => two.page.evaluate(() => heard)).toEqual([[one.id, 'members only']])
    expect(await outsider.page.evaluate(() => [room.peers, heard])).toEqual([[], []])
  } finally {
    site.close()
  }
})
