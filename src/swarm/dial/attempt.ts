import {
  hostOf,
  isRelayed,
  type Multiaddr,
  peerIdOf,
  protocolsOf,
  relayOf,
  withoutPeerId,
} from '../../core/address.ts'
import { throwIfAborted } from '../../core/async.ts'
import { asPeerloomError, PeerloomError } from '../../core/errors.ts'
import { SCOPE_RANK, scopeOf } from '../../core/ip.ts'
import { Semaphore } from '../../core/semaphore.ts'
import type { Transport } from '../../core/transport.ts'
import type { DialProgress } from '../events.ts'
import type { Gate } from '../gater.ts'
import type { KnownAddress } from '../peer-store.ts'
import type { Secured, Upgrader } from '../upgrader.ts'
import type { DnsResolver } from './dns.ts'
import { nameKind, resolveDnsaddr, resolveHost } from './resolve.ts'

/** An address to try. It ends in the peer ID, when that is known. */
export interface Candidate extends KnownAddress {
  /** The `/dns…` address that it was resolved from. */
  named?: Multiaddr | undefined
}

export interface AttemptOptions {
  transports: readonly Transport[]
  upgrader: Upgrader
  gate: Gate
  resolver: DnsResolver | undefined
  maxDials: number
  isConnected(peerId: string): boolean
}

type Progress = (stage: DialProgress['stage']) => void

/** Tries one address: checks that we may, resolves its name, connects, and shakes hands. */
export class Attempts {
  readonly #options: AttemptOptions
  readonly #directSlots: Semaphore
  /** Apart from the direct ones, since a relayed dial may have to dial its relay first. */
  readonly #relayedSlots: Semaphore

  constructor(options: AttemptOptions) {
    this.#options = options
    this.#directSlots = new Semaphore(options.maxDials)
    this.#relayedSlots = new Semaphore(options.maxDials)
  }

  canDial(address: Multiaddr): boolean {
    return nameKind(address) === 'dnsaddr' || this.#transportFor(address) !== undefined
  }

  /** Returns a secured pipe, or for a DNS name the candidates that it stands for. */
  async run(candidate: Candidate, signal: AbortSignal, progress: Progress): Promise<Secured | Candidate[]> {
    const { address, nearest } = candidate
    const hostname = candidate.named && hostOf(candidate.named)
    const { gate, upgrader } = this.#options
    const peerId = peerIdOf(address)
    const transport = this.#transportFor(address)
    await this.#checkScope(candidate, signal)
    await gate.dial(address, peerId)

    const resolved = isRelayed(address) ? undefined : this.#resolve(address, transport, signal)
    if (resolved) {
      progress('resolving')
      const named = nameKind(address) === 'dnsaddr' ? undefined : address
      return (await resolved).map((result) => ({ address: result, nearest, named }))
    }
    if (!transport) {
      const names = this.#options.transports.map(({ name }) => name).join(', ') || 'none'
      const shape = protocolsOf(withoutPeerId(address))
      throw new PeerloomError(
        'UNSUPPORTED_TRANSPORT',
        `No transport here dials ${shape}. This node has: ${names}.`,
      )
    }

    return (isRelayed(address) ? this.#relayedSlots : this.#directSlots).run(async () => {
      progress('connecting')
      const raw = await transport
        .dial(withoutPeerId(address), { signal, peerId, hostname })
        .catch((cause) => {
          throwIfAborted(signal)
          throw asPeerloomError(cause, 'CONNECTION_REFUSED', 'Could not connect')
        })
      if (!signal.aborted) progress('handshaking')
      return upgrader.secure(raw, {
        direction: 'outbound',
        path: transport.name,
        expectedPeer: peerId,
        signal,
      })
    }, signal)
  }

  #transportFor(address: Multiaddr): Transport | undefined {
    const bare = withoutPeerId(address)
    return this.#options.transports.find((transport) => transport.canDial(bare))
  }

  #resolve(
    address: Multiaddr,
    transport: Transport | undefined,
    signal: AbortSignal,
  ): Promise<Multiaddr[]> | undefined {
    const { resolver } = this.#options
    const kind = nameKind(address)
    if (kind === 'dnsaddr') return resolveDnsaddr(address, resolver, signal)
    return kind && resolver && !transport?.resolvesNames ? resolveHost(address, resolver, signal) : undefined
  }

  async #resolveFully(address: Multiaddr, signal: AbortSignal): Promise<Multiaddr[]> {
    const resolved = await this.#resolve(address, this.#transportFor(address), signal)
    if (!resolved) return [address]
    return (await Promise.all(resolved.map((next) => this.#resolveFully(next, signal)))).flat()
  }

  /** An address from a remote peer must not lead closer to this machine than that peer is. */
  async #checkScope({ address, nearest }: Candidate, signal: AbortSignal): Promise<void> {
    if (nearest === 'loopback') return
    let hosts = [address]
    if (isRelayed(address)) {
      const relay = relayOf(address)
      if (this.#options.isConnected(peerIdOf(relay) ?? '')) return
      // The relay is dialed on its own, without this candidate's limit, so its names are followed here.
      hosts = await this.#resolveFully(relay, signal)
    }
    const tooNear = hosts.map(scopeOf).find((scope) => SCOPE_RANK[scope] < SCOPE_RANK[nearest])
    if (!tooNear) return
    const message = `A remote peer supplied this ${tooNear} address, so it is not dialed. Pass it to dial() yourself if you trust it.`
    throw new PeerloomError('DENIED', message)
  }
}
