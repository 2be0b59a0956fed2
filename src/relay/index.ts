import type { AbortOptions } from '../core/async.ts'
import { withDefaults } from '../core/options.ts'
import type { PeerloomNode } from '../node/node.ts'
import type { NodeOptions } from '../node/options.ts'
import { SERVER } from '../node/server.ts'
import { startNode } from '../node/start.ts'
import { DEFAULT_RELAY_LIMITS, type RelayLimits, startRelayServer } from '../protocols/circuit/server.ts'

export interface RelayOptions extends NodeOptions {
  relayLimits?: Partial<RelayLimits>
}

/** Creates a node that also relays for others. With no `listen` it takes a free port on loopback. */
export async function createRelay(
  options: RelayOptions = {},
  callOptions?: AbortOptions,
): Promise<PeerloomNode> {
  const { relayLimits = {}, services = [], ...nodeOptions } = options
  const limits = withDefaults('relayLimits', relayLimits, DEFAULT_RELAY_LIMITS)
  return startNode(
    {
      listen: '/ip4/127.0.0.1/tcp/0/ws',
      maxRelays: 0,
      ...nodeOptions,
      services: [{ name: 'relay-server', start: (swarm) => startRelayServer(swarm, limits) }, ...services],
    },
    { ...SERVER, owner: 'createRelay()', durable: false },
    callOptions,
  )
}
