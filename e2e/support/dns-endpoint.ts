import { once } from 'node:events'
import { createServer } from 'node:http'

/** A DNS-over-HTTPS endpoint on loopback. `answer(name, type)` returns a status, a text or JSON data. */
export async function startDnsEndpoint(answer) {
  const server = createServer((request, response) => {
    const query = new URL(request.url, 'http://dns').searchParams
    const body =
      request.headers.accept === 'application/dns-json' ? answer(query.get('name'), query.get('type')) : 400
    response.writeHead(typeof body === 'number' ? body : 200, { 'access-control-allow-origin': '*' })
    response.end(typeof body === 'string' ? body : JSON.stringify(body))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: `http://127.0.0.1:${server.address().port}/dns-query`,
    close: () => server.close().closeAllConnections(),
  }
}
