import type { WebSocket } from 'ws'
import { deferred } from '../../core/async.ts'
import { KiB, toBytes } from '../../core/bytes.ts'
import { PeerloomError, violation } from '../../core/errors.ts'
import { type Pipe, PipeInbox } from '../../core/pipe.ts'
import { closeError, REFUSED } from './close.ts'

const MAX_BUFFERED = 256 * KiB
/** A close frame holds 123 bytes of reason. */
const MAX_REASON = 120

export function wsPipe(socket: WebSocket): Pipe {
  const inbox = new PipeInbox()
  let congested = false
  const written = (): void => {
    if (!congested || socket.bufferedAmount >= MAX_BUFFERED) return
    congested = false
    inbox.drain()
  }
  socket.on('message', (data, isBinary) => {
    if (isBinary) inbox.data(toBytes(data as Buffer))
    else inbox.close(violation('it sent text over the WebSocket'))
  })
  socket.on('error', (error) => inbox.close(error))
  socket.on('close', (code, reason) => inbox.close(closeError(code, reason.toString())))
  return {
    start: (listener) => inbox.start(listener),
    send(bytes) {
      socket.send(bytes, written)
      congested = socket.bufferedAmount >= MAX_BUFFERED
      return !congested
    },
    async close() {
      if (socket.readyState === socket.CLOSED) return
      const closed = deferred()
      socket.once('close', () => closed.resolve())
      socket.close()
      await closed.promise
    },
    abort(error) {
      // A refused caller is told why. The socket's close timeout bounds the wait for its reply.
      if (error instanceof PeerloomError && error.code === 'DENIED') {
        socket.close(REFUSED, error.message.replace(/[^ -~]/g, '?').slice(0, MAX_REASON))
      } else {
        socket.terminate()
      }
    },
  }
}
