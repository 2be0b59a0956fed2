// Stands in for @noble/curves/ed25519.js, with the same author's single-curve package.
import { pow } from '@noble/curves/abstract/modular.js'
import { montgomery } from '@noble/curves/abstract/montgomery.js'
import { getPublicKey, hashes, sign, verify } from '@noble/ed25519'
import { sha512 } from '@noble/hashes/sha2.js'
import { randomBytes } from '@noble/hashes/utils.js'

hashes.sha512 = sha512

export const ed25519 = {
  getPublicKey,
  sign,
  verify,
  utils: { randomSecretKey: (): Uint8Array => randomBytes(32) },
}

// The curve's parameters and the clamping of scalars, from RFC 7748.
const P = 2n ** 255n - 19n

export const x25519 = montgomery({
  P,
  type: 'x25519',
  powPminus2: (x) => pow(x, P - 2n, P),
  adjustScalarBytes(bytes) {
    bytes[0] = (bytes[0] ?? 0) & 248
    bytes[31] = ((bytes[31] ?? 0) & 127) | 64
    return bytes as Uint8Array<ArrayBuffer>
  },
})
