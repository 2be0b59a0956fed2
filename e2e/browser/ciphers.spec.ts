import { expect, test } from '../support/browser.ts'

for (const [where, usesWebCrypto] of [
  ['a secure page, with WebCrypto', true],
  ['a page without WebCrypto', false],
]) {
  test(`the cipher matches RFC 8439 in ${where}`, async ({ openPage }) => {
    const hide = () => Object.defineProperty(crypto, 'subtle', { value: undefined })
    const page = await openPage({ kit: null, init: usesWebCrypto ? undefined : hide })
    const asynchronous = await page.evaluate(async () => {
      const { checkCipher, RFC_KEY } = await import('/e2e/support/cipher-vectors.ts')
      const { fastestCipher } = await import('/src/wire/noise/cipher.ts')
      const cipher = fastestCipher(RFC_KEY)
      // WebCrypto works in order, so the cipher's own key is ready once this one is.
      await crypto.subtle?.importKey('raw-secret', RFC_KEY, 'ChaCha20-Poly1305', false, ['encrypt'])
      await checkCipher(cipher)
      return cipher.seal(new Uint8Array(12), new Uint8Array(60_000)) instanceof Promise
    })
    expect(asynchronous).toBe(usesWebCrypto)
  })
}
