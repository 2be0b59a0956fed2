import fc from 'fast-check'
import { expect, test } from 'vitest'
import { generateIdentity } from '../../identity/identity.ts'
import { fuzzOptions } from '../../testing/fuzz.support.ts'
import { readNotice, signCard } from './notice.ts'

const identity = await generateIdentity()
const card = { peerId: identity.peerId, inbox: 'ab12', token: 'blob:token' }
const signed = await signCard(identity, card.inbox, card.token)

test('a signed notice is read', async () => {
  expect(await readNotice({ type: 'dial', from: signed, channel: 'ff' })).toEqual({
    type: 'dial',
    from: card,
    channel: 'ff',
  })
})

test('whatever else is posted is ignored', async () => {
  const nearly = fc.record({ type: fc.constant('hello'), from: fc.uint8Array(), channel: fc.constant('') })
  const ignored = async (data) => {
    expect(await readNotice(data)).toBeUndefined()
  }
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.anything({ withTypedArray: true }), nearly), ignored),
    fuzzOptions(),
  )
})

test('an altered card never reads as another card', async () => {
  const property = fc.asyncProperty(fc.nat(signed.length - 1), fc.nat(255), async (index, byte) => {
    const notice = await readNotice({ type: 'hello', from: signed.with(index, byte), channel: '' })
    expect([undefined, card]).toContainEqual(notice?.from)
  })
  await fc.assert(property, fuzzOptions())
})
