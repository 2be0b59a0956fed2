import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { fuzzOptions } from '../testing/fuzz.support.ts'
import { importIdentity } from './import.ts'

const outcome = (data) =>
  importIdentity(data).then(
    ({ peerId }) => peerId,
    (error) => error.code,
  )

test('arbitrary input is refused with a code', async () => {
  const input = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.base64String(),
    fc.uint8Array(),
    fc.json(),
    fc.jsonValue(),
  )
  const refused = async (data) => {
    expect(await outcome(data)).toBe('INVALID_IDENTITY')
  }
  await fc.assert(fc.asyncProperty(input, refused), fuzzOptions())
})

test.each(['identity-v1.json', 'peer-id-rsa.json'])(
  'a damaged %s never gives another peer ID',
  async (name) => {
    const file = readFileSync(new URL(`fixtures/${name}`, import.meta.url))
    const allowed = [JSON.parse(`${file}`).id, 'INVALID_IDENTITY', 'UNSUPPORTED_KEY']
    const edits = fc.array(fc.tuple(fc.nat(file.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 })
    const property = fc.asyncProperty(edits, async (edits) => {
      const damaged = Buffer.from(file)
      for (const [index, byte] of edits) damaged[index] = byte
      expect(allowed).toContain(await outcome(damaged))
    })
    await fc.assert(property, fuzzOptions(100))
  },
)
