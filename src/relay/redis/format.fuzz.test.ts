import fc from 'fast-check'
import { expect, test } from 'vitest'
import { fuzzOptions } from '../../testing/fuzz.support.ts'
import { readField, readPresence, readRegistration, writeRegistration } from './format.ts'

test('a registration reads back as it was written', () => {
  const registration = fc.record({ expiresAt: fc.nat(2 ** 31 - 1), record: fc.uint8Array({ minLength: 1 }) })
  fc.assert(
    fc.property(registration, (value) => {
      expect(readRegistration(writeRegistration(value))).toEqual(value)
    }),
    fuzzOptions(),
  )
})

test('whatever else is in Redis is passed over', () => {
  const presence = fc.record({ epoch: fc.jsonValue(), addresses: fc.array(fc.nat(), { minLength: 1 }) })
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.json(), presence.map(JSON.stringify)), (text) => {
      expect([readPresence(text), readField(text), readRegistration(`x${text}`)]).toEqual([
        undefined,
        undefined,
        undefined,
      ])
    }),
    fuzzOptions(),
  )
})
