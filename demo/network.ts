import type { PeerloomNode } from 'peerloom'
import { Chat } from './chats.ts'
import { $, element } from './dom.ts'

const PATHS: Record<string, string> = { webrtc: 'WebRTC', websocket: 'WebSocket', relay: 'Relay', tab: 'Tab' }

export function showStatus(state: string, text: string): void {
  const status = $('#status')
  status.dataset.state = state
  if (status.textContent !== text) status.textContent = text
}

/** Keeps the status, the network panel and each peer's path and round trip up to date. */
export function watchNetwork(node: PeerloomNode): void {
  const pinging = new Set<string>()

  function showPaths(): void {
    for (const { peerId, item } of Chat.all.values()) {
      if (!peerId || peerId === node.peerId) continue
      const [connection] = node.getConnections(peerId)
      const state = connection?.status === 'open' ? connection.path : (connection?.status ?? 'offline')
      const [badge, roundTrip] = [$('.badge', item), $('.detail', item)]
      badge.dataset.state = state
      badge.textContent = PATHS[state] ?? state
      if (connection?.status !== 'open') roundTrip.textContent = ''
      if (connection?.status !== 'open' || pinging.has(peerId)) continue
      pinging.add(peerId)
      node
        .ping(peerId)
        .then((ms) => roundTrip.replaceChildren(`${ms.toFixed(ms < 10 ? 1 : 0)} ms`))
        .catch(() => roundTrip.replaceChildren())
        .finally(() => pinging.delete(peerId))
    }
  }

  // A relay that is down keeps going back to "connecting", so its last failure stands until it answers.
  const failures = new Map<string, string>()
  function showRelays(): void {
    const { relays, addresses } = node.stats()
    const rows = relays.map(({ address, state, error }) => {
      if (error) failures.set(address, error.message)
      if (state === 'reserved') failures.delete(address)
      const shown = failures.has(address) ? 'failed' : state
      const [row, badge] = [element('li', address), element('span', shown, 'badge')]
      badge.dataset.state = shown
      row.prepend(badge)
      row.append(element('small', failures.get(address) ?? ''))
      return row
    })
    $('#relays').replaceChildren(...rows)
    $('#addresses').replaceChildren(...addresses.map((address) => element('li', address)))
    if (relays.length === 0) showStatus('tab', 'This browser only')
    else if (relays.some(({ state }) => state === 'reserved')) showStatus('reserved', 'Online')
    else if (failures.size > 0) showStatus('failed', 'Offline, retrying')
    else showStatus('connecting', 'Connecting…')
  }

  node.addEventListener('dial:progress', ({ detail: { address, error } }) => {
    if (!error || error.code === 'ABORTED') return
    const [list, row] = [$('#dial-errors'), element('li', `${error.code} ${address}`)]
    row.append(element('small', error.message))
    list.replaceChildren(row, ...[...list.children].filter((old) => !old.isEqualNode(row)).slice(0, 4))
    $('#error-count').textContent = `(${list.childElementCount})`
  })

  const cut = $<HTMLInputElement>('#cut')
  cut.checked = false
  cut.onchange = () => node.allowWebRTC(!cut.checked)

  node.addEventListener('relay:status', showRelays)
  node.addEventListener('self:peer:update', showRelays)
  node.addEventListener('connection:path', showPaths)
  node.addEventListener('connection:status', showPaths)
  node.addEventListener('connection:close', showPaths)
  new MutationObserver(showPaths).observe($('#chats'), { childList: true })
  setInterval(() => document.hidden || showPaths(), 2000)
  showRelays()
}
