import type { Multiaddr } from '../../core/address.ts'
import { KiB } from '../../core/bytes.ts'
import { signPeerRecord } from '../../identity/peer-record.ts'
import type { Swarm } from '../../swarm/swarm.ts'

/** With an RSA key and its signature, the record still fits what a relay accepts. */
const MAX_ADDRESS_BYTES = 2 * KiB

const records = /* @__PURE__ */ new WeakMap<Multiaddr[], Promise<Uint8Array>>()

/** Our signed addresses. They are signed again only when they have changed. */
export function ownRecord({ addresses, identity, clock }: Swarm): Promise<Uint8Array> {
  const all = addresses.all()
  let used = 0
  const fits = ({ bytes }: Multiaddr): boolean => {
    used += bytes.length
    return used <= MAX_ADDRESS_BYTES
  }
  const record =
    records.get(all) ??
    signPeerRecord(identity, BigInt(Math.floor(clock.date())) * 1_000_000n, all.filter(fits))
  records.set(all, record)
  return record
}
