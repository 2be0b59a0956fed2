// What every page runs, however it got the SDK. It echoes, and greets the peer that its URL names.
export async function greet({ createNode }) {
  const query = new URLSearchParams(location.search)
  const node = await createNode({ relays: [query.get('relay')] })
  node.handle('/echo/1.0.0', ({ stream }) => stream.sink(stream.source))
  await node.online()
  const output = document.querySelector('output')
  node.addEventListener('connection:path', ({ detail }) => {
    output.dataset.path = detail.path
  })
  output.dataset.peer = node.peerId
  if (!query.has('peer')) return
  const { stream } = await node.dialProtocol(query.get('peer'), '/echo/1.0.0')
  await stream.sink(['hello'])
  output.textContent = await new Response(stream.readable).text()
}
