import type { Multiaddr } from '../core/address.ts'
import type { Clock } from '../core/clock.ts'
import type { Logger } from '../core/log.ts'
import type { Identity } from '../identity/identity.ts'
import type { ConnectionPicker } from './connections.ts'
import type { DnsResolver } from './dial/dns.ts'
import type { DialRanker } from './dial/ranker.ts'
import type { Gate } from './gater.ts'
import type { Limits } from './limits.ts'

/** The same shape as the browser's RTCIceServer. */
export interface IceServer {
  urls: string | string[]
  username?: string
  credential?: string
}

/** A node's options, checked and with their defaults filled in. */
export interface SwarmConfig {
  identity: Identity
  clock: Clock
  log: Logger
  limits: Limits
  /** False for a relay: its clients' links run end to end, so it keeps no replay buffers of its own. */
  durable: boolean
  graceMs: number
  prologue: Uint8Array | undefined
  announce: Multiaddr[]
  bootstrap: Multiaddr[]
  relays: Multiaddr[]
  maxRelays: number
  iceServers: IceServer[] | undefined
  gate: Gate
  ranker: DialRanker
  resolver: DnsResolver | undefined
  picker: ConnectionPicker | undefined
}
