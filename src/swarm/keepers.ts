import type { PeerConnection } from './connection.ts'
import { LinkKeeper } from './link-keeper.ts'
import { RECENT_TTL_MS } from './peer-store.ts'
import type { Swarm } from './swarm.ts'

/** Gives each durable link a keeper, and tells it what happens to the link. Returns the keepers by connection. */
export function keepLinks(swarm: Swarm): ReadonlyMap<PeerConnection, LinkKeeper> {
  const { events, peerStore, dialer, clock } = swarm
  const keepers = new Map<PeerConnection, LinkKeeper>()
  const update = (connection: PeerConnection): void => {
    const { remotePeer, remoteAddr, path } = connection
    // The relay that the peer came through is the likeliest way back to it.
    if (path === 'relay') peerStore.addAddresses(remotePeer, [remoteAddr], RECENT_TTL_MS, 'loopback')
    keepers.get(connection)?.update()
  }
  const hurry = (): void => {
    for (const keeper of keepers.values()) keeper.hurry()
  }

  events.on('connection:open', (connection) => {
    if (connection.link) keepers.set(connection, new LinkKeeper(connection, dialer, clock, swarm.log('link')))
    update(connection)
  })
  events.on('connection:path', update)
  events.on('connection:status', update)
  events.on('connection:close', (connection) => keepers.delete(connection))
  events.on('relay:status', ({ state }) => state === 'reserved' && hurry())
  events.on('probe', hurry)
  return keepers
}
