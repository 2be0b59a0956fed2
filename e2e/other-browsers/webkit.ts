// Drives WebKitGTK through the few commands of classic WebDriver that the tests need.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { vi } from 'vitest'
import { startChild } from '../support/child.ts'

async function freePort() {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

async function command(method, url, body?) {
  const response = await fetch(url, { method, body: JSON.stringify(body) })
  const { value } = await response.json()
  if (!response.ok) throw new Error(`WebDriver: ${value.error}: ${value.message}`)
  return value
}

/** A driver serves one session, so each user is a browser process of their own. */
async function newUser(display) {
  const port = await freePort()
  const env = { ...process.env, DISPLAY: display, WEBKIT_DISABLE_COMPOSITING_MODE: '1', NO_AT_BRIDGE: '1' }
  const driver = spawn('WebKitWebDriver', [`--port=${port}`], { env, stdio: 'ignore' })
  const exited = once(driver, 'exit')
  // It prints nothing when it is ready.
  await vi.waitFor(() => command('GET', `http://127.0.0.1:${port}/status`), 30_000)
  const capabilities = { alwaysMatch: { timeouts: { script: 120_000 } } }
  const { sessionId } = await command('POST', `http://127.0.0.1:${port}/session`, { capabilities })
  const session = `http://127.0.0.1:${port}/session/${sessionId}`

  return {
    async close() {
      await command('DELETE', session)
      driver.kill()
      await exited
    },
    async open(url) {
      const { handle } = await command('POST', `${session}/window/new`, { type: 'tab' })
      const inTab = async (method, path, body?) => {
        await command('POST', `${session}/window`, { handle })
        return command(method, `${session}/${path}`, body)
      }
      await inTab('POST', 'url', { url })
      return {
        close: () => inTab('DELETE', 'window'),
        evaluate(code, ...args) {
          const call = typeof code === 'string' ? code : `(${code})(...arguments)`
          return inTab('POST', 'execute/sync', { script: `return ${call}`, args })
        },
      }
    },
  }
}

export async function launchWebKit() {
  const screen = await startChild('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp'], { ready: /(\d+)\n/ })
  return { newUser: () => newUser(`:${screen.match[1]}`), close: screen.stop }
}
