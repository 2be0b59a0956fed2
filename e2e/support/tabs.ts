import { chromiumOptions } from '../../scripts/chromium.ts'
import { test as base } from './browser.ts'

const PLAIN_HOST = 'plain.test'

/** Adds `openTab`, which opens tabs of one browser context, and a site that is not a secure context. */
export const test = base.extend({
  launchOptions: [
    // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
    async ({}, use) => {
      const options = chromiumOptions()
      const args = [...options.args, `--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`, '--no-proxy-server']
      await use({ ...options, args, ignoreDefaultArgs: ['--disable-back-forward-cache'] })
    },
    { scope: 'worker' },
  ],
  /** True serves the tabs over plain http from a named host, where there is no WebCrypto and no Web Locks. */
  plain: [false, { option: true }],
  openTab: async ({ context, openPage, site, plain }, use) => {
    const url = plain ? `http://${PLAIN_HOST}:${site.port}/` : site.url
    await use((options = {}) => openPage({ context, url, ...options }))
  },
})

export const ORIGINS = [
  ['in a secure context', false],
  ['over plain http', true],
]

export function loadKit(frame) {
  return frame.evaluate(`import('/e2e/support/page-kit.ts').then(() => {})`)
}

export async function addFrame(page) {
  const attached = page.waitForEvent('frameattached')
  await page.evaluate(
    () =>
      new Promise((onload) =>
        document.body.append(Object.assign(document.createElement('iframe'), { src: '/', onload })),
      ),
  )
  await loadKit(await attached)
  return attached
}

export async function addWorker(page) {
  const started = page.waitForEvent('worker')
  await page.evaluate(
    () =>
      new Promise((onmessage) => {
        const source = `import '${origin}/e2e/support/page-kit.ts'; postMessage(0)`
        const url = URL.createObjectURL(new Blob([source], { type: 'text/javascript' }))
        globalThis.worker = Object.assign(new Worker(url, { type: 'module' }), {
          onmessage: () => onmessage(),
        })
      }),
  )
  return started
}

/** Kills the page's process, so that it has no chance to say goodbye. */
export async function crash(page) {
  const crashed = page.waitForEvent('crash')
  const session = await page.context().newCDPSession(page)
  session.send('Page.crash').catch(() => {})
  await crashed
}
