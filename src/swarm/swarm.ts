import type { Multiaddr } from '../core/address.ts'
import { type AbortOptions, sharedController, waitAtMost, withDeadline, withSignals } from '../core/async.ts'
import type { Clock } from '../core/clock.ts'
import { asPeerloomError, PeerloomError } from '../core/errors.ts'
import { Emitter } from '../core/events.ts'
import { scopeOf } from '../core/ip.ts'
import type { Logger } from '../core/log.ts'
import type { RawConnection, Transport } from '../core/transport.ts'
import type { Identity } from '../identity/identity.ts'
import { LINK_PROTOCOL } from '../wire/link/frame.ts'
import { MPLEX_PROTOCOL } from '../wire/mplex.ts'
import { createHandshake } from '../wire/noise/handshake.ts'
import { YAMUX_PROTOCOL } from '../wire/yamux/yamux.ts'
import { Admission } from './admission.ts'
import type { PeerConnection } from './connection.ts'
import { type ConnectionPicker, Connections } from './connections.ts'
import { Attempts } from './dial/attempt.ts'
import { DialBackoff } from './dial/backoff.ts'
import { BlackHoleDetector } from './dial/black-hole.ts'
import { Dialer } from './dial/dialer.ts'
import type { DnsResolver } from './dial/dns.ts'
import type { DialRanker } from './dial/ranker.ts'
import { Establisher } from './establisher.ts'
import type { Gate } from './gater.ts'
import type { Limits } from './limits.ts'
import { LinkKeeper } from './link-keeper.ts'
import { Listeners } from './listeners.ts'
import { OwnAddresses } from './own-addresses.ts'
import { PeerStore } from './peer-store.ts'
import { PeerValues } from './peer-values.ts'
import type { RelayTable } from './relay-table.ts'
import { type OpenOptions, type OpenStream, Streams } from './streams.ts'
import type { SwarmEvents } from './swarm-events.ts'
import { Traffic } from './traffic.ts'
import { Trimmer } from './trimmer.ts'
import { Upgrader } from './upgrader.ts'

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
  relays: Multiaddr[]
  maxRelays: number
  iceServers: RTCIceServer[] | undefined
  gate: Gate
  ranker: DialRanker
  resolver: DnsResolver | undefined
  picker: ConnectionPicker | undefined
}

/** A parsed dial target. */
export interface Destination {
  peerId: string | undefined
  addresses: Multiaddr[]
}

export interface SwarmDialOptions extends AbortOptions {
  /** A dial that the node makes for itself skips addresses in backoff, and does not search for the peer. */
  background?: boolean
}

/** How long an address is kept after it worked, or after the last connection to its peer closed. */
export const ADDRESS_TTL_MS = 24 * 60 * 60_000
const RECENT_TTL_MS = 15 * 60_000
/** A relay is cheap to redial and everything else waits on it, so it gets little time to answer a probe. */
const RELAY_PROBE_MS = 2500
const STOP_HOOK_MS = 250

/** One node's connections and the parts that make, keep and end them. Services and protocols build on it. */
export class Swarm {
  readonly identity: Identity
  readonly peerId: string
  readonly clock: Clock
  readonly log: Logger
  readonly limits: Limits
  readonly iceServers: RTCIceServer[] | undefined
  readonly events = new Emitter<SwarmEvents>()
  readonly transports: Transport[] = []
  readonly relays: RelayTable
  readonly addresses: OwnAddresses
  readonly streams: Streams
  readonly connections: Connections
  readonly peerStore: PeerStore
  readonly values: PeerValues
  readonly trimmer: Trimmer
  readonly traffic: Traffic
  readonly listeners: Listeners
  readonly upgrader: Upgrader
  readonly establisher: Establisher
  readonly attempts: Attempts
  readonly dialer: Dialer
  readonly backoff: DialBackoff
  readonly blackHoles: { udp: BlackHoleDetector; ipv6: BlackHoleDetector }
  /** Set by WebRTC: settles once a relayed connection has tried to go direct. */
  tryDirect: ((relayed: PeerConnection) => Promise<void>) | undefined

  readonly #stopper = sharedController()
  readonly #stopHooks: Array<() => unknown> = []
  readonly #admission: Admission
  readonly #keepers = new Map<PeerConnection, LinkKeeper>()
  #stopped: Promise<void> | undefined

  constructor(config: SwarmConfig) {
    const { identity, clock, limits, gate, graceMs } = config
    const { events, transports } = this
    const { peerId } = identity
    const isConnected = (peer: string): boolean => this.connections.to(peer).length > 0
    const muxers = [...(config.durable ? [LINK_PROTOCOL] : []), YAMUX_PROTOCOL, MPLEX_PROTOCOL]

    this.identity = identity
    this.peerId = peerId
    this.clock = clock
    this.log = config.log
    this.limits = limits
    this.iceServers = config.iceServers
    this.relays = {
      configured: config.relays,
      max: config.maxRelays,
      reservations: new Map(),
      statuses: new Map(),
    }
    this.addresses = new OwnAddresses(peerId, config.announce, events)
    this.streams = new Streams(clock, limits, events)
    const onStream = this.streams.accept.bind(this.streams)
    const connections = new Connections({ peerId, clock, limits, events, picker: config.picker, onStream })
    this.connections = connections
    this.peerStore = new PeerStore(clock, limits.maxStoredPeers, isConnected)
    this.values = new PeerValues(clock)
    this.trimmer = new Trimmer(clock, limits, connections, this.values)
    this.traffic = new Traffic(connections, events)
    this.listeners = new Listeners(transports, events, (raw, path, groups) => this.accept(raw, path, groups))
    const admission = new Admission(limits, events)
    this.#admission = admission
    const upgrader = new Upgrader(createHandshake(identity, config.prologue), gate, muxers)
    this.upgrader = upgrader
    const pathSilent = (): void => this.#probeRelays()
    this.establisher = new Establisher({
      peerId,
      clock,
      limits,
      graceMs,
      events,
      connections,
      admission,
      pathSilent,
    })
    this.backoff = new DialBackoff(clock)
    this.blackHoles = { udp: new BlackHoleDetector(clock), ipv6: new BlackHoleDetector(clock) }
    const { resolver } = config
    this.attempts = new Attempts({
      transports,
      upgrader,
      gate,
      resolver,
      maxDials: limits.maxDials,
      isConnected,
    })
    this.dialer = new Dialer(this.peerStore, {
      clock,
      limits,
      attempts: this.attempts,
      ranker: config.ranker,
      backoff: this.backoff,
      ipv6: this.blackHoles.ipv6,
      establish: (secured, signal) => this.establisher.establish(secured, [], signal),
      reached: (peer, { address, named, nearest }) =>
        this.peerStore.addAddresses(peer, [named ?? address], ADDRESS_TTL_MS, nearest),
      progress: (event) => events.emit('dial:progress', event),
    })
    this.#connectParts()
  }

  /** Aborts, with NODE_STOPPED, when the node stops. */
  get signal(): AbortSignal {
    return this.#stopper.signal
  }

  /** Returns an open connection to the peer, making one only if there is none. */
  dial(destination: Destination, { signal, background }: SwarmDialOptions = {}): Promise<PeerConnection> {
    const existing = this.signal.aborted || signal?.aborted ? undefined : this.#existing(destination)
    if (existing?.status === 'open') return Promise.resolve(existing)
    return withSignals([signal, this.signal], async (either) => {
      if (existing) await this.#awaitResume(existing, destination, either)
      const connection =
        this.#existing(destination) ??
        (await this.dialer.dial({ ...destination, background, signal: either }))
      if (connection.link || connection.path !== 'relay' || background) return connection
      // A stock peer's streams cannot move, so they wait for a direct connection where the relay is no good.
      const wantsWebRtc = destination.addresses.some((address) => address.toString().includes('/webrtc'))
      if (connection.limited || wantsWebRtc) await this.tryDirect?.(connection)
      return this.connections.best(connection.remotePeer) ?? connection
    })
  }

  async dialProtocol(
    destination: Destination,
    protocols: readonly string[],
    options: SwarmDialOptions & OpenOptions = {},
  ): Promise<OpenStream> {
    return this.streams.open(await this.dial(destination, options), protocols, options)
  }

  /** Takes an inbound connection from a transport. */
  accept(raw: RawConnection, path: string, groups: readonly string[] = []): void {
    const refuse = (cause: unknown): void => {
      const error = asPeerloomError(cause, 'HANDSHAKE_FAILED', 'The handshake failed')
      this.log('connection')(`inbound from ${raw.remoteAddr} failed: ${error.message}`)
      raw.pipe.abort(error)
    }
    try {
      const deadline = {
        clock: this.clock,
        ms: this.limits.handshakeTimeoutMs,
        what: 'The handshake',
        signals: [this.signal],
      }
      const handshakeOver = this.#admission.startHandshake(raw.remoteAddr)
      withDeadline(deadline, async (signal) => {
        const secured = await this.upgrader.secure(raw, { direction: 'inbound', path, signal })
        await this.establisher.establish(secured, groups, signal)
      })
        .catch(refuse)
        .finally(handshakeOver)
    } catch (error) {
      refuse(error)
    }
  }

  /** Stores addresses that the peer on `source` told us of. They may lead no nearer to us than that peer is.
   * With `replace`, they are the peer's own complete list. */
  learn(
    peerId: string,
    addresses: readonly Multiaddr[],
    source: PeerConnection,
    { replace = false } = {},
  ): void {
    if (peerId === this.peerId) return
    if (replace) this.peerStore.forgetLearned(peerId)
    // Behind a proxy every peer seems local, so a public node trusts none of them with its own network.
    const nearest = this.addresses.isPublic ? 'public' : scopeOf(source.remoteAddr)
    this.peerStore.addAddresses(peerId, addresses, RECENT_TTL_MS, nearest, true)
  }

  /** Checks every connection now, and retries whatever is waiting to. */
  probe(): void {
    this.#probeRelays()
    for (const connection of this.connections.all()) connection.probe()
    for (const keeper of this.#keepers.values()) keeper.hurry()
    this.events.emit('probe', undefined)
  }

  networkChanged(): void {
    this.backoff.clear()
    this.blackHoles.udp.reset()
    this.blackHoles.ipv6.reset()
    this.events.emit('network:change', undefined)
    this.probe()
  }

  /** Reports a failed background job, unless it failed because the node stopped. */
  report(cause: unknown, context: string): void {
    if (!this.signal.aborted) this.events.emit('error', asPeerloomError(cause, 'HANDLER_FAILED', context))
  }

  /** Adds something to do when the node stops. `stop()` waits briefly for it. */
  onStop(hook: () => unknown): void {
    this.#stopHooks.push(hook)
  }

  stop(): Promise<void> {
    this.#stopped ??= Promise.resolve().then(async () => {
      const reason = this.signal.reason as PeerloomError
      const listening = this.listeners.closeAll()
      await this.connections.stop(reason)
      const hooks = this.#stopHooks.map(async (hook) => hook())
      await waitAtMost(this.clock, STOP_HOOK_MS, Promise.allSettled([listening, ...hooks]))
    })
    this.trimmer.stop()
    this.#stopper.abort(
      new PeerloomError('NODE_STOPPED', 'The node has stopped. Create a new one to carry on.'),
    )
    return this.#stopped
  }

  #existing({ peerId, addresses }: Destination): PeerConnection | undefined {
    if (peerId ? peerId === this.peerId : addresses.some((address) => this.addresses.includes(address))) {
      return this.connections.self()
    }
    if (peerId) return this.connections.best(peerId)
    const dialedThere = ({ remotePeer, direction }: PeerConnection): boolean =>
      direction === 'outbound' &&
      this.peerStore
        .addresses(remotePeer)
        .some((known) => addresses.some((address) => address.equals(known.address)))
    return this.connections.pick(this.connections.all().filter(dialedThere))
  }

  /** Waits until a link that has no path finds one or ends, so that a new stream does not go to a dead peer. */
  async #awaitResume(
    connection: PeerConnection,
    { addresses }: Destination,
    signal: AbortSignal,
  ): Promise<void> {
    this.peerStore.addAddresses(connection.remotePeer, addresses, RECENT_TTL_MS, 'loopback')
    this.#keepers.get(connection)?.hurry()
    const settled = (): boolean => connection.status !== 'reconnecting'
    await this.events.until(['connection:status', 'connection:close'], settled, { signal })
  }

  #probeRelays(): void {
    for (const { connection } of this.relays.reservations.values()) {
      connection.probe(RELAY_PROBE_MS + 2 * (connection.rtt ?? 0))
    }
  }

  #connectParts(): void {
    const { events } = this
    const updateKeeper = (connection: PeerConnection): void => {
      const { remotePeer, remoteAddr, path } = connection
      // The relay that the peer came through is the likeliest way back to it.
      if (path === 'relay') this.peerStore.addAddresses(remotePeer, [remoteAddr], RECENT_TTL_MS, 'loopback')
      this.#keepers.get(connection)?.update()
    }
    const updateListening = (): void => this.addresses.set('listen', this.listeners.addresses())

    events.on('connection:open', (connection) => {
      if (connection.link)
        this.#keepers.set(connection, new LinkKeeper(connection, this.dialer, this.clock, this.log('link')))
      updateKeeper(connection)
      this.backoff.clear(connection.remotePeer)
      this.dialer.connected(connection)
      queueMicrotask(() => this.signal.aborted || this.trimmer.check())
    })
    events.on('connection:path', updateKeeper)
    events.on('connection:status', (connection) => {
      updateKeeper(connection)
      if (connection.status === 'open') this.backoff.clear(connection.remotePeer)
    })
    events.on('connection:close', (connection) => this.#keepers.delete(connection))
    events.on('peer:disconnect', (peerId) => {
      this.values.forgetTags(peerId)
      this.peerStore.extend(peerId, RECENT_TTL_MS)
    })
    events.on('peer:discovery', (peerId) => this.backoff.clear(peerId))
    events.on('relay:status', ({ state }) => {
      if (state === 'reserved') for (const keeper of this.#keepers.values()) keeper.hurry()
    })
    events.on('listener:open', updateListening)
    events.on('listener:close', updateListening)
  }
}
