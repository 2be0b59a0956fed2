import type { Stream as Libp2pStream } from '@libp2p/interface'
import type { Messages, Stream } from 'peerloom'
import type { Channel } from './contender.ts'

export function peerloomChannel(stream: Stream, framed?: Messages): Channel {
  const deliver = async (listener: (bytes: Uint8Array) => void): Promise<void> => {
    for await (const bytes of framed ?? stream) listener(bytes)
  }
  return {
    send: (bytes) => (framed ? framed.send(bytes) : stream.write(bytes)),
    // The stream fails when the other page closes, after the measurement.
    onData: (listener) => void deliver(listener).catch((error) => error.code ?? Promise.reject(error)),
  }
}

export function libp2pChannel(stream: Libp2pStream): Channel {
  return {
    send: (bytes) => (stream.send(bytes) ? undefined : stream.onDrain()),
    onData: (listener) =>
      stream.addEventListener('message', ({ data }) => {
        for (const bytes of data instanceof Uint8Array ? [data] : data) listener(bytes)
      }),
  }
}
