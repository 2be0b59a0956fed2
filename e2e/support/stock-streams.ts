// Reading and writing js-libp2p's streams, in Node or in a page.

export async function stockWrite(stream, bytes) {
  for (let offset = 0; offset < bytes.length; offset += 65536) {
    if (!stream.send(bytes.subarray(offset, offset + 65536))) await stream.onDrain()
  }
}

export async function* stockChunks(stream) {
  for await (const chunk of stream) yield chunk.subarray()
}

/** A js-libp2p stream handler. */
export async function stockEcho(stream) {
  try {
    for await (const chunk of stockChunks(stream)) await stockWrite(stream, chunk)
    await stream.close()
  } catch (error) {
    stream.abort(error)
  }
}
