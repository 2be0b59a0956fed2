import type { Room } from 'peerloom'
import { Chat } from './chats.ts'
import { $ } from './dom.ts'
import { nameOf, setName } from './names.ts'

type Packet = { name: string } | { text: string }

/** Shows who is in the room and what they say. Returns the function that speaks to them all. */
export function startRoomChat(room: Room, me: string): (packet: Packet) => void {
  const chat = Chat.with()
  const send = (packet: Packet, to?: string): void =>
    void room.send(JSON.stringify(packet), { to }).catch((error) => {
      chat.warn(error.missed ? `Not sent to ${error.missed.map(nameOf).join(', ')}` : error.message)
    })

  const showCount = (): void => {
    const others = room.peers.length
    $('.detail', chat.item).textContent = others ? `${others + 1} here` : 'Only you so far'
    chat.log.dataset.empty = others
      ? 'No messages yet. Say hello, or send a file.'
      : 'Nobody else is here yet. Open this page in another tab, or share the invite link.'
  }
  $('.avatar', chat.item).textContent = '#'
  $('.name', chat.item).textContent = room.name
  chat.subtitle = 'Everyone in the room. No server reads or keeps these messages.'
  chat.open()
  showCount()

  room.addEventListener('peer:join', ({ detail: peerId }) => {
    Chat.with(peerId)
    chat.note(peerId, 'is here')
    showCount()
    send({ name: nameOf(me) }, peerId)
  })

  room.addEventListener('peer:leave', ({ detail: peerId }) => {
    chat.note(peerId, 'left')
    Chat.with(peerId).closeIfUnused()
    showCount()
  })

  room.addEventListener('message', ({ detail: { from, data } }) => {
    const { name, text } = parse(data)
    if (typeof name === 'string') setName(from, name)
    if (typeof text === 'string') chat.add(from, text.slice(0, 4000))
  })

  return send
}

/** A peer can send anything at all. */
export function parse(data: Uint8Array | undefined): Record<string, unknown> {
  try {
    return Object(JSON.parse(new TextDecoder().decode(data)))
  } catch {
    return {}
  }
}
