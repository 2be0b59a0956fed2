import { test as base, expect } from './browser.ts'
import { startChild } from './child.ts'

export { expect }

/** Runs the real `npm start`, and returns the URL that it prints. */
export async function npmStart(...args) {
  const { match, stop } = await startChild('npm', ['start', '--', ...args], { ready: /(http:\S+)\n/ })
  return { url: match[1], stop }
}

/** The demo as a user finds their way in it. */
function demoIn(page) {
  const log = page.getByRole('log')
  const row = (name) => page.getByRole('navigation').getByRole('button', { name })
  return {
    page,
    log,
    row,
    status: page.getByRole('status'),
    bubbles: log.locator('.bubble'),
    pathTo: (name) => row(name).locator('.badge'),
    peerId: () => page.getByRole('textbox', { name: 'Your peer ID' }).inputValue(),
    async type(label, text) {
      const input = page.getByRole('textbox', { name: label, exact: true })
      await input.fill(text)
      await input.press('Enter')
    },
    say(text) {
      return this.type('Message', text)
    },
    offer: (name, buffer) =>
      page.getByLabel('Send a file').setInputFiles({ name, mimeType: 'text/html', buffer }),
  }
}

export const test = base.extend({
  /** Opens the demo, waits until it has started, and takes a nickname. */
  openDemo: async ({ openPage }, use) => {
    await use(async (url, nickname, options = {}) => {
      const demo = demoIn(await openPage({ url, kit: null, ...options }))
      if (!nickname) return demo
      await expect(demo.page.getByRole('button', { name: 'Send', exact: true })).toBeEnabled()
      await demo.type('Your nickname', nickname)
      return demo
    })
  },
})
