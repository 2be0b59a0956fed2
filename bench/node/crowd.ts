// A relay whose memory is measured, or the crowd of clients that reserve on it.
import { setImmediate } from 'node:timers/promises'
import { serveCommands } from '../processes.ts'
import { createLibp2pNode } from './libp2p.ts'
import { circuitRelay, createNode, createRelay, webSockets } from './peerloom.ts'

const LISTEN = '/ip4/127.0.0.1/tcp/0/ws'
const PLENTY = 100_000
const AT_ONCE = 20
const HOUR_MS = 3_600_000
const FILL_MS = 180_000

const clients: Array<Awaited<ReturnType<typeof createNode>>> = []

const commands = {
  async relay(library: string): Promise<string> {
    // Every client comes from one IP.
    const options = { limits: { maxConnectionsPerIp: PLENTY }, relayLimits: { maxReservationsPerIp: PLENTY } }
    const relay = await (library === 'Peerloom'
      ? createRelay({ listen: LISTEN, ...options })
      : createLibp2pNode([LISTEN], true))
    return String(relay.getMultiaddrs()[0])
  },

  /** The live heap, and the buffers outside it. */
  async liveBytes(): Promise<number> {
    for (let pass = 0; pass < 3; pass++) {
      await setImmediate()
      globalThis.gc?.()
    }
    const { heapUsed, external } = process.memoryUsage()
    return heapUsed + external
  },

  /** Adds clients until there are `count` or the time is up, and returns how many hold a reservation. */
  async reserve(relay: string, count: number): Promise<number> {
    const join = async (): Promise<void> => {
      const node = await createNode({
        relays: [relay],
        transports: [webSockets(), circuitRelay()],
        limits: { keepAliveMs: HOUR_MS },
      })
      clients.push(node)
      await node.online({ signal: AbortSignal.timeout(FILL_MS) })
    }
    const deadline = Date.now() + FILL_MS
    while (clients.length < count && Date.now() < deadline)
      await Promise.all(Array.from({ length: Math.min(AT_ONCE, count - clients.length) }, join))
    return clients.filter((node) => node.stats().reservations.length > 0).length
  },
}

export type CrowdCommands = typeof commands
serveCommands(commands)
