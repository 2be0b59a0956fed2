import { isRelayed } from '../../core/address.ts'
import { ignore } from '../../core/errors.ts'
import { readMessage, writeMessage } from '../../core/framing.ts'
import { peerIdFromBytes, peerIdToBytes } from '../../core/peer-id.ts'
import type { MuxedStream } from '../../core/stream.ts'
import type { OpenStream } from '../../swarm/streams.ts'
import type { Swarm } from '../../swarm/swarm.ts'
import { EXCHANGE_MS } from '../request.ts'
import {
  HOP_PROTOCOL,
  Hop,
  HopType,
  MAX_MESSAGE_BYTES,
  STOP_PROTOCOL,
  Status,
  Stop,
  StopType,
} from './messages.ts'

export interface RelayLimits {
  maxReservations: number
  reservationTtlMs: number
}

export const DEFAULT_RELAY_LIMITS: RelayLimits = { maxReservations: 16_384, reservationTtlMs: 60 * 60_000 }

/** The relay's side of circuit relay v2. */
export function startRelayServer(swarm: Swarm, limits: RelayLimits): void {
  const expiries = new Map<string, number>()
  swarm.events.on('peer:disconnect', (peerId) => expiries.delete(peerId))

  const answer = (stream: MuxedStream, status: number): Promise<void> =>
    writeMessage(stream, Hop, { type: HopType.STATUS, status })

  const reserve = async ({ stream, connection }: OpenStream): Promise<void> => {
    if (!expiries.has(connection.remotePeer) && expiries.size >= limits.maxReservations) {
      return answer(stream, Status.RESERVATION_REFUSED)
    }
    const expire = Math.ceil((swarm.clock.date() + limits.reservationTtlMs) / 1000)
    expiries.set(connection.remotePeer, expire * 1000)
    const addrs = swarm.addresses.all().flatMap((address) => (isRelayed(address) ? [] : [address.bytes]))
    await writeMessage(stream, Hop, {
      type: HopType.STATUS,
      status: Status.OK,
      reservation: { expire, addrs },
    })
  }

  const connect = async (
    { stream, connection }: OpenStream,
    target: string,
    established: () => void,
  ): Promise<void> => {
    const callee = (expiries.get(target) ?? 0) > swarm.clock.date() && swarm.connections.best(target)
    if (!callee) return answer(stream, Status.NO_RESERVATION)
    const { stream: onward } = await swarm.streams.open(callee, [STOP_PROTOCOL], { optimistic: true })
    try {
      await writeMessage(onward, Stop, {
        type: StopType.CONNECT,
        peer: { id: peerIdToBytes(connection.remotePeer) },
      })
      const forward = onward.sink(stream.source)
      forward.catch(ignore)
      const { status } = await readMessage(onward, Stop, MAX_MESSAGE_BYTES)
      if (status !== Status.OK) throw new Error('refused')
      await answer(stream, Status.OK)
      established()
      await Promise.all([forward, stream.sink(onward.source)])
    } catch (error) {
      onward.abort(error)
      throw error
    }
  }

  swarm.streams.handle(HOP_PROTOCOL, async (open) => {
    const cancel = swarm.clock.after(EXCHANGE_MS, () => open.stream.abort())
    try {
      const { type = HopType.RESERVE, peer } = await readMessage(open.stream, Hop, MAX_MESSAGE_BYTES)
      if (type === HopType.RESERVE) await reserve(open)
      else if (type === HopType.CONNECT && peer?.id) await connect(open, peerIdFromBytes(peer.id), cancel)
      else await answer(open.stream, Status.UNEXPECTED_MESSAGE)
      await open.stream.close()
    } catch (error) {
      open.stream.abort(error)
    } finally {
      cancel()
    }
  })
}
