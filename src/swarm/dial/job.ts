import { isRelayed, peerIdOf, withPeerId } from '../../core/address.ts'
import { abortable, deferred, sharedController, withDeadline } from '../../core/async.ts'
import type { Clock } from '../../core/clock.ts'
import { asPeerloomError, PeerloomError } from '../../core/errors.ts'
import { scopeOf } from '../../core/ip.ts'
import type { PeerConnection } from '../connection.ts'
import type { DialProgress } from '../events.ts'
import type { Limits } from '../limits.ts'
import type { Secured } from '../upgrader.ts'
import type { Attempts, Candidate } from './attempt.ts'
import type { DialBackoff } from './backoff.ts'
import type { BlackHoleDetector } from './black-hole.ts'
import { dialFailure, wasSkipped } from './failure.ts'
import { StaggeredRace } from './race.ts'
import { type DialRanker, isIpv6 } from './ranker.ts'

const MAX_CANDIDATES = 64
/** An address that failed lately goes this much later than its turn, when a user asks for it. */
const BACKOFF_PENALTY_MS = 250

export interface JobOptions {
  clock: Clock
  limits: Limits
  attempts: Attempts
  ranker: DialRanker
  backoff: DialBackoff
  ipv6: BlackHoleDetector
  establish(secured: Secured, signal: AbortSignal): Promise<PeerConnection>
  /** An address has worked. */
  reached(peerId: string, candidate: Candidate): void
  progress(event: DialProgress): void
}

/** The one dial in flight to a peer. Callers join it with their addresses, and the first to connect wins. */
export class DialJob {
  readonly #peerId: string | undefined
  readonly #subject: string
  readonly #options: JobOptions
  readonly #race: StaggeredRace
  readonly #result = deferred<PeerConnection>()
  readonly #controller = sharedController()
  /** Addresses that are waiting or running. One that has failed may be added again by a later caller. */
  readonly #pending = new Set<string>()
  readonly #failures = new Map<string, PeerloomError>()
  readonly #finished: () => void
  #callers = 0
  #won = false

  constructor(peerId: string | undefined, subject: string, options: JobOptions, finished: () => void) {
    this.#peerId = peerId
    this.#subject = subject
    this.#options = options
    this.#finished = finished
    this.#race = new StaggeredRace(options.clock, options.limits.maxDialsPerPeer, () =>
      this.abort(dialFailure(this.#subject, this.#failures)),
    )
  }

  /** A `background` caller respects backoff. A user's addresses are always tried. */
  async join(candidates: Candidate[], background: boolean, signal: AbortSignal): Promise<PeerConnection> {
    this.#callers++
    try {
      this.#add(candidates, background)
      return await abortable(this.#result.promise, signal)
    } finally {
      if (--this.#callers === 0)
        this.abort(new PeerloomError('ABORTED', 'Nobody waits for this dial any more.'))
    }
  }

  /** The peer is connected, by this job or otherwise. */
  succeed(connection: PeerConnection): void {
    this.#result.resolve(connection)
    this.abort(new PeerloomError('ABORTED', 'Another address connected first.'))
  }

  abort(error: PeerloomError): void {
    if (this.#controller.signal.aborted) return
    this.#race.stop()
    this.#result.reject(error)
    this.#controller.abort(error)
    this.#finished()
  }

  #add(candidates: Candidate[], background: boolean): void {
    const fresh = new Map<string, Candidate>()
    for (const candidate of candidates) {
      const address = this.#peerId ? withPeerId(candidate.address, this.#peerId) : candidate.address
      const key = address.toString()
      const full = this.#pending.size + this.#failures.size + fresh.size >= MAX_CANDIDATES
      if (!full && !this.#pending.has(key) && !fresh.has(key)) fresh.set(key, { ...candidate, address })
    }
    const ranked = this.#options.ranker([...fresh.values()].map(({ address }) => address))
    const tasks = ranked.flatMap(({ address, delayMs }) => {
      const key = address.toString()
      const candidate = fresh.get(key)
      if (!candidate) return []
      this.#pending.add(key)
      const penalty = this.#backoffMs(key) > 0 ? BACKOFF_PENALTY_MS : 0
      // A user's only address is worth a try even on a network that seems to drop its kind.
      const insist = !background && ranked.every((other) => isIpv6(other.address))
      return [{ delayMs: delayMs + penalty, run: () => this.#try(key, candidate, background, insist) }]
    })
    this.#race.add(tasks)
  }

  #backoffMs(key: string): number {
    return this.#options.backoff.remainingMs(this.#subject, key)
  }

  async #try(key: string, candidate: Candidate, background: boolean, insist: boolean): Promise<void> {
    const { clock, limits, backoff, ipv6 } = this.#options
    const { address } = candidate
    const signals = [this.#controller.signal]
    const progress = (stage: DialProgress['stage'], error?: PeerloomError): void =>
      this.#options.progress({ peerId: peerIdOf(address), address: key, stage, ...(error && { error }) })
    const overIpv6 = isIpv6(address) && !isRelayed(address) && scopeOf(address) === 'public'
    let again = false
    let stage: DialProgress['stage'] | undefined
    try {
      if (background && this.#backoffMs(key) > 0) {
        throw new PeerloomError(
          'DIAL_BACKOFF',
          `It failed lately, and rests for ${Math.ceil(this.#backoffMs(key))} ms.`,
        )
      }
      if (overIpv6 && !insist && !ipv6.allows()) {
        throw new PeerloomError('BLACK_HOLED', 'This network seems to drop IPv6. It is probed again later.')
      }
      await withDeadline({ clock, ms: limits.dialTimeoutMs, what: 'The dial', signals }, async (signal) => {
        const result = await this.#options.attempts.run(candidate, signal, (reached) => {
          stage = reached
          if (overIpv6 && stage === 'handshaking') ipv6.record(true)
          progress(stage)
        })
        if (Array.isArray(result)) this.#add(result, background)
        else await this.#finish(result, candidate, signal, () => progress('connected'))
      })
    } catch (cause) {
      if (this.#controller.signal.aborted) return
      const error = asPeerloomError(cause, 'DIAL_FAILED', 'The dial failed')
      // The peer is there, but our old link to it has just ended. Whoever still waits gets a new one.
      again = error.code === 'PEER_RESTARTED'
      if (!again && !wasSkipped(error)) backoff.failed(this.#subject, key)
      if (overIpv6 && stage === 'connecting') ipv6.record(false)
      this.#failures.set(key, error)
      progress('failed', error)
    } finally {
      this.#pending.delete(key)
    }
    if (again) this.#add([candidate], background)
  }

  async #finish(
    secured: Secured,
    candidate: Candidate,
    signal: AbortSignal,
    announce: () => void,
  ): Promise<void> {
    if (this.#won || signal.aborted) {
      const error = new PeerloomError('ABORTED', 'Another address connected first.')
      secured.channel.abort(error)
      throw error
    }
    this.#won = true
    try {
      this.#options.reached(secured.remotePeer, candidate)
      announce()
      this.succeed(await this.#options.establish(secured, signal))
    } finally {
      this.#won = false
    }
  }
}
