import type { IncomingMessage, ServerResponse } from 'node:http'

export function pathOf(request: IncomingMessage): string | undefined {
  return request.url?.split('?')[0]
}

export function sendText(response: ServerResponse, status: number, text: string, type = 'text/plain'): void {
  response.writeHead(status, { 'content-type': type, 'cache-control': 'no-store' }).end(text)
}

/** Redis plays no part in it: a relay without Redis still serves its peers, and must not be restarted. */
export function sendHealth(response: ServerResponse, draining: boolean): void {
  sendText(response, draining ? 503 : 200, draining ? 'draining\n' : 'ok\n')
}
