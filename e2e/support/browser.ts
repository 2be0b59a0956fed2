import { test as base, expect } from '@playwright/test'
import { createRelay } from '../../src/relay/index.ts'
import { startSite } from './site.ts'

export { expect }

/** An init script that makes ICE fail: only TURN is permitted, and there is no TURN server. */
export function breakIce() {
  const Real = RTCPeerConnection
  globalThis.RTCPeerConnection = class extends Real {
    constructor(configuration) {
      super({ ...configuration, iceServers: [], iceTransportPolicy: 'relay' })
    }
  }
}

/** Creates `globalThis.node` in a page, waits for its reservation if it has relays, and returns its peer ID. */
export function createNodeIn(page, options = {}) {
  return page.evaluate(async (options) => {
    globalThis.node = await Peerloom.createNode(options)
    if (options.relays) await node.online()
    return node.peerId
  }, options)
}

export const test = base.extend({
  site: [
    // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
    async ({}, use) => {
      const site = await startSite()
      await use(site)
      site.close()
    },
    { scope: 'worker' },
  ],

  /** Starts a relay that stops with the test. Its `address` is a string. */
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
  startRelay: async ({}, use) => {
    const relays = []
    await use(async (options = {}) => {
      const relay = await createRelay(options)
      relays.push(relay)
      return Object.assign(relay, { address: relay.getMultiaddrs()[0].toString() })
    })
    await Promise.all(relays.map((relay) => relay.stop()))
  },

  /** Opens a page with page-kit.ts loaded, in a context of its own unless one is given. An uncaught error fails the test. */
  openPage: async ({ browser, site }, use) => {
    const contexts = []
    const errors = []
    await use(async ({ context, init, url = site.url, kit = '/e2e/support/page-kit.ts' } = {}) => {
      if (!context) contexts.push(await browser.newContext())
      const page = await (context ?? contexts.at(-1)).newPage()
      page.on('pageerror', (error) => errors.push(error))
      if (init) await page.addInitScript(init)
      await page.goto(url)
      if (kit) await page.evaluate(`import(${JSON.stringify(kit)}).then(() => {})`)
      return page
    })
    await Promise.all(contexts.map((context) => context.close()))
    expect(errors).toEqual([])
  },
})
