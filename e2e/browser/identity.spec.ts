import { readFileSync } from 'node:fs'
import { expect } from '../support/browser.ts'
import { addFrame, addWorker, crash, loadKit, ORIGINS, test } from '../support/tabs.ts'

const fixture = (name) => readFileSync(`src/identity/fixtures/${name}`, 'utf8')
const stored = JSON.parse(fixture('indexeddb-v1.json'))

/** The peer ID, or else the error. */
const load = (scope, name = 'my-app') =>
  scope.evaluate(
    (name) =>
      Peerloom.loadIdentity(name).then(
        ({ peerId }) => peerId,
        ({ code, message }) => `${code}: ${message}`,
      ),
    name,
  )

async function reload(page) {
  await page.reload()
  await loadKit(page)
  return load(page)
}

/** Reads the fixture's record, after writing it if a value is given. */
const record = (page, value?) =>
  page.evaluate(
    ({ database, store, key, value }) =>
      new Promise((resolve) => {
        const opening = indexedDB.open(database)
        opening.onupgradeneeded = () => opening.result.createObjectStore(store)
        opening.onsuccess = () => {
          const records = opening.result.transaction(store, 'readwrite').objectStore(store)
          if (value !== undefined) records.put(value, key)
          const read = records.get(key)
          records.transaction.oncomplete = () => resolve(read.result)
        }
      }),
    { ...stored, value },
  )

for (const [where, plain] of ORIGINS) {
  test.describe(where, () => {
    test.use({ plain })

    test('tabs that race on first use get distinct identities, and each keeps its own', async ({
      openTab,
    }) => {
      const pages = await Promise.all([openTab(), openTab(), openTab()])
      expect(await pages[0].evaluate(() => [!navigator.locks, !crypto.subtle])).toEqual([plain, plain])
      const ids = await Promise.all(pages.map((page) => load(page)))
      expect(new Set(ids).size).toBe(3)
      expect(await Promise.all(pages.map(reload))).toEqual(ids)

      const first = ids.indexOf((await record(pages[0])).id)
      const other = (first + 1) % 3
      await crash(pages[first])
      expect(await reload(pages[other])).toBe(ids[other])
      expect(await load(await openTab())).toBe(ids[first])
    })

    test('a duplicated tab gets its own identity, even while the original is paused', async ({
      openTab,
      context,
    }) => {
      const original = await openTab()
      const id = await load(original)
      const session = await original.evaluate(() => ({ ...sessionStorage }))
      const debug = await context.newCDPSession(original)
      await debug.send('Debugger.enable')
      const paused = new Promise((resolve) => debug.once('Debugger.paused', resolve))
      void debug.send('Runtime.evaluate', { expression: 'debugger' })
      await paused

      const duplicate = await openTab()
      await duplicate.evaluate((session) => void Object.assign(sessionStorage, session), session)
      const duplicateId = await load(duplicate)
      await debug.send('Debugger.resume')
      expect(duplicateId).toMatch(/^12D3/)
      expect(duplicateId).not.toBe(id)
      expect([await reload(duplicate), await reload(original)]).toEqual([duplicateId, id])
    })

    test('a page, its frame and its worker each keep their own identity over a reload', async ({
      openTab,
    }) => {
      const page = await openTab()
      const ids = [
        await load(page),
        await load(await addFrame(page)),
        await load(await addWorker(page), 'worker'),
      ]
      expect(new Set(ids).size).toBe(3)
      await page.reload()
      await loadKit(page)
      const frameId = await load(await addFrame(page))
      expect([await load(page), frameId, await load(await addWorker(page), 'worker')]).toEqual(ids)
    })

    test('a tab keeps its identity from one page of a site to the next', async ({ openTab }) => {
      const page = await openTab()
      const id = await load(page)
      await page.goto(`${page.url()}next`)
      await loadKit(page)
      expect(await load(page)).toBe(id)
    })
  })
}

test('a page that loads a name twice gets one identity, and another name gives another', async ({
  openTab,
}) => {
  const page = await openTab()
  const [first, second, other] = await Promise.all([load(page), load(page), load(page, 'other')])
  expect([second, await load(page)]).toEqual([first, first])
  expect(other).not.toBe(first)
  await page.close()
  expect(await load(await openTab())).toBe(first)
})

test('a tab that opens in the middle of a reload leaves that identity alone', async ({
  openTab,
  context,
}) => {
  const [reloading, newcomer] = [await openTab(), await openTab()]
  const id = await load(reloading)
  await context.clock.setFixedTime(0)
  await reloading.reload()
  await loadKit(reloading)
  // The newcomer's wait for the reloading tab lasts until the test ends it.
  await newcomer.evaluate(() => {
    globalThis.waiting = new Promise((resolve) => {
      globalThis.setTimeout = (task) => resolve({ task })
    })
  })
  const newcomerId = load(newcomer)
  await newcomer.evaluate(() => waiting.then(() => {}))
  expect(await load(reloading)).toBe(id)
  await newcomer.evaluate(() => waiting.then(({ task }) => task()))
  expect(await newcomerId).toMatch(/^12D3/)
  expect(await newcomerId).not.toBe(id)
})

test('a damaged record is reported and kept, and a record of version 1 opens', async ({ openTab }) => {
  const page = await openTab()
  for (const damaged of [
    null,
    'text',
    { ...stored.value, privKey: 'CAES' },
    { ...stored.value, version: 2 },
  ]) {
    await record(page, damaged)
    expect(await load(page)).toMatch(/^STORAGE_DAMAGED: .*\["my-app",0\].*left as it is/)
    expect(await record(page)).toEqual(damaged)
  }
  await record(page, stored.value)
  expect(await load(page)).toBe(stored.value.id)
})

test('blocked storage is reported, and a node still starts there', async ({ openTab }) => {
  const page = await openTab({ kit: false })
  await page.route('**/sandboxed', (route) =>
    route.fulfill({
      contentType: 'text/html',
      headers: { 'content-security-policy': 'sandbox allow-scripts' },
    }),
  )
  const kit = await (await page.request.get(`${page.url()}e2e/support/page-kit.ts`)).text()
  await page.goto(`${page.url()}sandboxed`)
  await page.addScriptTag({ type: 'module', content: kit })
  await page.waitForFunction(() => globalThis.Peerloom)
  expect(await load(page)).toMatch(/^STORAGE_UNAVAILABLE: .*Allow this site to store data/)
  expect(await page.evaluate(async () => (await Peerloom.createNode()).peerId)).toMatch(/^12D3/)
})

test('an imported RSA identity proves itself to another tab', async ({ openTab }) => {
  const [server, client] = [await openTab(), await openTab()]
  const json = fixture('peer-id-rsa.json')
  await server.evaluate(async (json) => {
    const file = new Blob([`\ufeff${json}`])
    await Peerloom.createNode({ identity: await Peerloom.importIdentity(await file.arrayBuffer()) })
  }, json)
  const { id } = JSON.parse(json)
  expect(
    await client.evaluate(async (id) => (await (await Peerloom.createNode()).dial(id)).remotePeer, id),
  ).toBe(id)
})

test.describe('over plain http', () => {
  test.use({ plain: true })

  test('an RSA key, and a policy that forbids blobs, are each explained', async ({ openTab }) => {
    const page = await openTab()
    const importRsa = (json) => Peerloom.importIdentity(json).catch(({ message }) => message)
    expect(await page.evaluate(importRsa, fixture('peer-id-rsa.json'))).toContain('needs WebCrypto')
    await page.evaluate(() => {
      const policy = { httpEquiv: 'content-security-policy', content: "connect-src 'self'" }
      document.head.append(Object.assign(document.createElement('meta'), policy))
    })
    expect(await load(page)).toMatch(/^STORAGE_UNAVAILABLE: .*allow blob:/)
  })
})
