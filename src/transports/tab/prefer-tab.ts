import type { Multiaddr } from '../../core/address.ts'
import { sleep } from '../../core/async.ts'
import { jitteredBackoff } from '../../core/clock.ts'
import { ignore } from '../../core/errors.ts'
import { routeRank } from '../../core/route.ts'
import type { PeerConnection } from '../../swarm/connection.ts'
import type { Swarm } from '../../swarm/swarm.ts'

const FIRST_MS = 250
const LONGEST_MS = 60_000

/** Moves every connection that reached another tab over the network to the tab path. */
export function preferTabPath(swarm: Swarm, tabAddresses: (peerId: string) => Multiaddr[]): void {
  const moving = new Set<PeerConnection>()
  const wantsMove = ({ remotePeer, route, error }: PeerConnection): boolean =>
    // One side starts, so that they do not both.
    !error && swarm.peerId < remotePeer && routeRank(route) > 0 && tabAddresses(remotePeer).length > 0

  const move = async (connection: PeerConnection): Promise<void> => {
    const { remotePeer: peerId, signal } = connection
    for (let failures = 0; wantsMove(connection); failures++) {
      await swarm.dialer.dial({ peerId, addresses: tabAddresses(peerId), signal }).catch(ignore)
      if (wantsMove(connection))
        await sleep(swarm.clock, jitteredBackoff(failures, FIRST_MS, LONGEST_MS, swarm.clock), signal)
    }
  }

  const check = (connection: PeerConnection): void => {
    if (!connection.link || moving.has(connection) || !wantsMove(connection)) return
    moving.add(connection)
    // The dial that made this connection ends first, or ours would only join it.
    Promise.resolve(connection)
      .then(move)
      .catch(ignore)
      .finally(() => moving.delete(connection))
  }

  swarm.events.on('connection:open', check)
  swarm.events.on('connection:path', check)
  swarm.events.on('peer:discovery', (peerId) => swarm.connections.to(peerId).forEach(check))
}
