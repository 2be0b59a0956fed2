import { createNodeIn, expect } from '../support/browser.ts'
import { addFrame, addWorker, crash, loadKit, ORIGINS, test } from '../support/tabs.ts'

/** Starts a node that echoes, and notes the peers that it discovers and loses. */
const serve = (scope, options = {}) =>
  scope.evaluate(async ({ name, ...options }) => {
    const identity = name && (await Peerloom.loadIdentity(name))
    globalThis.node = await Peerloom.createNode({ ...options, identity })
    node.handle('/echo', ({ stream }) => stream.sink(stream.source))
    Object.assign(globalThis, { discovered: [], lost: [] })
    node.addEventListener('peer:discovery', ({ detail }) => discovered.push(detail))
    node.addEventListener('peer:disconnect', ({ detail }) => lost.push(detail))
    if (options.relays) await node.online()
    return node.peerId
  }, options)

/** Checks an echo, and returns the path that carried it. */
async function echo(scope, target, size = 5) {
  const { intact, path } = await scope.evaluate(
    async ([target, size]) => {
      const { stream, connection } = await node.dialProtocol(target, '/echo')
      const text = 'e'.repeat(size)
      const [, reply] = await Promise.all([stream.sink([text]), new Response(stream.readable).text()])
      return { intact: reply === text, path: connection.path }
    },
    [target, size],
  )
  expect(intact).toBe(true)
  return path
}

const seen = (scope, list) =>
  expect.poll(() => scope.evaluate((list) => globalThis[list].toSorted(), list), { intervals: [20] })

/** From here on the context's timers fire only when the test moves its clock. */
async function stopTimers(context) {
  await context.clock.install({ time: 0 })
  await context.clock.pauseAt(60_000)
}

for (const [where, plain] of ORIGINS) {
  test.describe(where, () => {
    test.use({ plain })

    test('tabs, frames and workers find and dial each other offline', async ({ openTab, context }) => {
      const [first, second] = [await openTab(), await openTab()]
      const scopes = [first, second, await addFrame(first), await addWorker(second)]
      await context.setOffline(true)
      const ids = await Promise.all(scopes.map((scope) => serve(scope)))
      for (const [index, scope] of scopes.entries()) {
        const others = ids.toSpliced(index, 1)
        for (const id of others) expect(await echo(scope, id)).toBe('tab')
        await seen(scope, 'discovered').toEqual(others.sort())
        expect(await scope.evaluate(() => node.getMultiaddrs())).toEqual([])
      }
      await first.evaluate(() => document.querySelector('iframe').remove())
      await second.evaluate(() => worker.terminate())
      await seen(first, 'lost').toEqual(ids.slice(2).sort())
    })

    test('a dial straight after createNode works, and a closed or crashed tab is noticed within 1 s', async ({
      openTab,
      context,
    }) => {
      await stopTimers(context)
      const [watcher, closing, crashing] = [await openTab(), await openTab(), await openTab()]
      const ids = [await serve(closing), await serve(crashing)]
      await watcher.evaluate(async (ids) => {
        const node = await Peerloom.createNode()
        const opened = await Promise.all(ids.map((id) => node.dialProtocol(id, '/echo')))
        Object.assign(globalThis, { node, lost: [], failed: [] })
        node.addEventListener('peer:disconnect', ({ detail }) => lost.push(detail))
        for (const { stream } of opened)
          stream.readable
            .getReader()
            .read()
            .catch(({ code }) => failed.push(code))
      }, ids)
      await closing.close()
      await crash(crashing)
      await crashing.close()
      // Only the fallback needs a timer.
      if (plain) await context.clock.runFor(1000)
      await seen(watcher, 'lost').toEqual(ids.toSorted())
      await seen(watcher, 'failed').toEqual([expect.stringMatching(/^CONNECTION_/), 'CONNECTION_LOST'])
    })

    test('a reloaded tab is discovered and reached again under the same ID', async ({ openTab }) => {
      const [stays, reloads] = [await openTab(), await openTab()]
      await serve(stays)
      const id = await serve(reloads, { name: 'my-app' })
      await echo(stays, id)
      await reloads.reload()
      await loadKit(reloads)
      await serve(reloads, { name: 'my-app' })
      await seen(stays, 'discovered').toEqual([id, id])
      expect(await echo(stays, id)).toBe('tab')
      await seen(stays, 'lost').toEqual([id])
    })
  })
}

test('stream compliance between two tabs', async ({ openTab }) => {
  const [dialer, server] = [await openTab(), await openTab()]
  const target = await createNodeIn(server)
  await server.evaluate(() => compliance.serveCompliance(node))
  await serve(dialer)
  for (const name of await dialer.evaluate(() => Object.keys(compliance.complianceCases))) {
    const run = ([name, target]) => compliance.complianceCases[name](node, target, 32 << 20)
    await test.step(name, () => dialer.evaluate(run, [name, target]))
  }
  expect(await dialer.evaluate(async (target) => (await node.dial(target)).path, target)).toBe('tab')
})

test('traffic between two tabs needs no timer and does not wake a third', async ({ openTab, context }) => {
  await stopTimers(context)
  const countMessages = () => {
    globalThis.messages = 0
    globalThis.BroadcastChannel = class extends BroadcastChannel {
      constructor(name) {
        super(name)
        this.addEventListener('message', () => messages++)
      }
    }
  }
  const [first, second, third] = [await openTab(), await openTab(), await openTab({ init: countMessages })]
  const [, target] = [await serve(first), await serve(second)]
  await seen(first, 'discovered').toEqual([target])
  await serve(third)
  await seen(third, 'discovered').toHaveLength(2)
  expect(await echo(first, target, 8 << 20)).toBe('tab')
  await first.evaluate((target) => node.hangUp(target), target)
  expect(await third.evaluate(() => messages), 'the two answers to its own hello').toBe(2)
})

test('what a tab sends just before it closes itself arrives', async ({ openTab, context }) => {
  const opener = await openTab()
  const id = await serve(opener)
  await opener.evaluate(() => {
    globalThis.received = new Promise((resolve) =>
      node.handle('/note', ({ stream }) => resolve(new Response(stream.readable).text())),
    )
  })
  const [popup] = await Promise.all([
    context.waitForEvent('page'),
    opener.evaluate(() => void open('/', '', 'noopener')),
  ])
  await popup.waitForLoadState()
  await loadKit(popup)
  await popup.evaluate(async (id) => {
    const { stream } = await (await Peerloom.createNode()).dialProtocol(id, '/note')
    void stream.sink(['last words']).then(() => close())
  }, id)
  expect(await opener.evaluate(() => received)).toBe('last words')
})

test('the tab path is preferred to the network, and a relayed link moves to it', async ({
  openTab,
  startRelay,
}) => {
  const relays = [(await startRelay()).address]
  const [first, second] = [await openTab(), await openTab()]
  await serve(first, { relays })
  const id = await serve(second, { relays })
  const addresses = await second.evaluate(() => node.getMultiaddrs().map(String))
  expect(addresses.filter((address) => !address.includes('/p2p-circuit'))).toEqual([])
  await first.evaluate(async (addresses) => onPath(node, await node.dial(addresses), 'tab'), addresses)

  await second.evaluate(() => node.stop())
  await first.evaluate(() => node.stop())
  // These two refuse tab addresses until their stream is open.
  const startShy = async (relays) => {
    globalThis.shy = true
    const gater = { allowDial: (address) => !shy || !`${address}`.startsWith('/p2p/') }
    globalThis.node = await Peerloom.createNode({ relays, gater })
    node.handle('/echo', ({ stream }) => stream.sink(stream.source))
    await node.online()
    return node.peerId
  }
  await first.evaluate(startShy, relays)
  const shyId = await second.evaluate(startShy, relays)
  expect(shyId).not.toBe(id)
  const before = await first.evaluate(async (id) => {
    globalThis.opened = await node.dialProtocol(id, '/echo')
    await opened.stream.write('before, ')
    return opened.connection.path
  }, shyId)
  expect(['relay', 'webrtc']).toContain(before)
  for (const page of [first, second]) await page.evaluate('shy = false')
  const reply = await first.evaluate(async () => {
    await onPath(node, opened.connection, 'tab')
    await opened.stream.sink(['after'])
    return new Response(opened.stream.readable).text()
  })
  expect(reply).toBe('before, after')
})

test('a worker, which has no WebRTC, reaches another browser through a relay', async ({
  openTab,
  openPage,
  startRelay,
}) => {
  const relays = [(await startRelay()).address]
  const [worker, remote] = [await addWorker(await openTab()), await openPage()]
  const [workerId, remoteId] = [await serve(worker, { relays }), await serve(remote, { relays })]
  expect(await worker.evaluate(() => typeof RTCPeerConnection)).toBe('undefined')
  expect([await echo(worker, remoteId, 1 << 20), await echo(remote, workerId)]).toEqual(['relay', 'relay'])
})

test("a tab that claims another's peer ID is not believed", async ({ openTab }) => {
  const [honest, caller, impostor] = [await openTab(), await openTab(), await openTab()]
  await impostor.evaluate(() => {
    globalThis.hellos = []
    globalThis.everyone = new BroadcastChannel('peerloom/tabs/1/')
    everyone.onmessage = ({ data }) => hellos.push(data)
  })
  const honestId = await serve(honest)
  await serve(caller)
  const impostorId = await serve(impostor)
  await seen(impostor, 'hellos').toHaveLength(3)
  await seen(caller, 'discovered').toHaveLength(2)
  await impostor.evaluate(() => {
    const [victim, , own] = hellos
    // A card starts with its public key.
    own.from.set(victim.from.subarray(0, 38))
    everyone.postMessage(own)
    everyone.postMessage({ ...victim, type: 'bye' })
  })
  // Notices are read in order, so this one shows that the forgeries have been.
  const lastId = await serve(impostor)
  await seen(caller, 'discovered').toEqual([honestId, impostorId, lastId].sort())
  expect(await echo(caller, honestId)).toBe('tab')
  expect(await honest.evaluate(() => node.getPeers())).toHaveLength(1)
})

test('a dial to an ID that no tab has fails without waiting', async ({ openTab, context }) => {
  await stopTimers(context)
  const page = await openTab()
  await serve(page)
  const dial = () =>
    node.dial('12D3KooWAP4ZesgHVVJ9xNMavi37EGzCUPRVsSUdeoA7byTzjpQ9').catch(({ code }) => code)
  expect(await page.evaluate(dial)).toBe('UNKNOWN_PEER')
})
