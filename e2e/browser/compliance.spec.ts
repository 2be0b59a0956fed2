import { breakIce, createNodeIn, expect, test } from '../support/browser.ts'

async function runSuite(page, target, path) {
  await page.evaluate(async ([target, path]) => onPath(node, await node.dial(target), path), [target, path])
  for (const name of await page.evaluate(() => Object.keys(compliance.complianceCases))) {
    await test.step(name, () =>
      page.evaluate(
        ([name, target]) => compliance.complianceCases[name](node, target, 32 << 20),
        [name, target],
      ),
    )
  }
  expect(await page.evaluate(async (target) => (await node.dial(target)).path, target)).toBe(path)
}

for (const [path, init] of [
  ['webrtc', undefined],
  ['relay', breakIce],
]) {
  test(`stream compliance between two browser contexts over ${path}`, async ({ openPage, startRelay }) => {
    const relays = [(await startRelay()).address]
    const [dialer, server] = [await openPage({ init }), await openPage({ init })]
    await createNodeIn(dialer, { relays })
    const target = await createNodeIn(server, { relays })
    await server.evaluate(() => compliance.serveCompliance(node))
    await runSuite(dialer, target, path)
  })
}

test('stream compliance from a page to itself', async ({ openPage }) => {
  const page = await openPage()
  const target = await createNodeIn(page)
  await page.evaluate(() => compliance.serveCompliance(node))
  await runSuite(page, target, 'self')
})
