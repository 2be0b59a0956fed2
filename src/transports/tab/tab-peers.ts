import type { Swarm } from '../../swarm/swarm.ts'
import type { TabDirectory } from './directory.ts'

export const directories = /* @__PURE__ */ new WeakMap<Swarm, TabDirectory>()

/** The peer IDs of the other tabs that are known now. 'peer:discovery' announces those that follow. */
export function tabPeers(swarm: Swarm): string[] {
  return directories.get(swarm)?.peers() ?? []
}
