// Checks of a ChaCha20-Poly1305 implementation that run in Node and in a page.
import { scriptCipher } from '../../src/wire/noise/cipher.ts'
import { check, pattern } from './compliance.ts'

const hex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
const joined = async (parts) => Uint8Array.from((await parts).flatMap((part) => [...part]))

// RFC 8439, section 2.8.2. The tag is left out, since the RFC's covers associated data and records have none.
export const RFC_KEY = Uint8Array.from({ length: 32 }, (_, index) => 0x80 + index)
const RFC_NONCE = Uint8Array.of(7, 0, 0, 0, 0x40, 0x41, 0x42, 0x43, 0x44, 0x45, 0x46, 0x47)
const RFC_TEXT =
  "Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, sunscreen would be it."
const RFC_CIPHERTEXT =
  'd31a8d34648e60db7b86afbc53ef7ec2a4aded51296e08fea9e2b5a736ee62d63dbea45e8ca9671282fafb69da92728b1a71de0a9e060b29' +
  '05d6a5b67ecd3b3692ddbd7f2d778b8c9803aee328091b58fab324e4fad675945585808b4831d7bc3ff4def08e4b7a9de576d26586cec64b6116'

/** `cipher` must use RFC_KEY. */
export async function checkCipher(cipher) {
  const reference = scriptCipher(RFC_KEY)
  // The longer sizes take the platform's path. A stream cipher's output starts the same whatever follows.
  for (const size of [RFC_TEXT.length, 4095, 4096, 65_519]) {
    const plaintext = pattern(size)
    plaintext.set(new TextEncoder().encode(RFC_TEXT))
    const sealed = await joined(cipher.seal(RFC_NONCE, plaintext))
    check(hex(sealed).startsWith(RFC_CIPHERTEXT), `${size} bytes differ from the RFC`)
    check(
      hex(sealed) === hex(await joined(reference.seal(RFC_NONCE, plaintext))),
      `${size} bytes differ between ciphers`,
    )
    check(hex(await cipher.open(RFC_NONCE, sealed)) === hex(plaintext), `${size} bytes do not open`)
    sealed[size] ^= 1
    const forged = (async () => cipher.open(RFC_NONCE, sealed))()
    check(await forged.then(() => false, Boolean), `a wrong tag on ${size} bytes was accepted`)
  }
}
