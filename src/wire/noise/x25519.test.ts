import { expect, test } from 'vitest'
import { nodeKey, prepared, scriptKey, webKey } from './x25519.ts'

const makers = [scriptKey, nodeKey, webKey]
const hex = (bytes) => Buffer.from(bytes).toString('hex')

test('every implementation agrees with every other, worked out ahead or not', async () => {
  for (const makeOurs of makers) {
    for (const makeTheirs of makers) {
      const [ours, theirs, third] = [await makeOurs(), await makeTheirs(), scriptKey()]
      const ahead = await prepared(ours, theirs.publicKey)
      expect(hex(ours.agree(theirs.publicKey))).toBe(hex(theirs.agree(ours.publicKey)))
      expect(hex(ahead.agree(theirs.publicKey))).toBe(hex(theirs.agree(ours.publicKey)))
      expect(hex(ahead.agree(third.publicKey))).toBe(hex(third.agree(ours.publicKey)))
    }
  }
})

test.each(makers.map((make) => [make.name, make]))('%s refuses a key of low order', async (_name, make) => {
  const zero = new Uint8Array(32)
  await expect(prepared(await make(), zero).then((key) => key.agree(zero))).rejects.toThrow()
})
