import { onTestFinished } from 'vitest'
import { createNode } from '../../src/index.node.ts'
import { createRelay } from '../../src/relay/index.ts'

export const ANY_WS_PORT = '/ip4/127.0.0.1/tcp/0/ws'

function stopAfterTest(node) {
  onTestFinished(() => node.stop())
  return node
}

/** A real node that stops when the test ends. */
export const startNode = async (options = {}) => stopAfterTest(await createNode(options))

export const startRelay = async (options = {}) => stopAfterTest(await createRelay(options))

export const addressOf = (node) => node.getMultiaddrs()[0].toString()

/** A node that holds a reservation on these relays. */
export async function startOnline(relays, options = {}) {
  const node = await startNode({ relays: [relays].flat().map(addressOf), ...options })
  await node.online()
  return node
}

/** The detail of the next event that passes `test`. */
export function nextEvent(target, type, test = (_detail) => true) {
  return new Promise((resolve) => {
    const listener = ({ detail }) => {
      if (!test(detail)) return
      target.removeEventListener(type, listener)
      resolve(detail)
    }
    target.addEventListener(type, listener)
  })
}

/** An array that collects the detail of every such event. */
export function recordEvents(target, type) {
  const details = []
  target.addEventListener(type, ({ detail }) => details.push(detail))
  return details
}
