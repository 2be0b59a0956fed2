// Stands in for @noble/curves/secp256k1.js, with the same author's single-curve package, which has no DER.
import { DER } from '@noble/curves/abstract/der.js'
import { hmac } from '@noble/hashes/hmac.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { hexToBytes } from '@noble/hashes/utils.js'
import { getPublicKey, hashes, Point, Signature, sign, verify } from '@noble/secp256k1'

hashes.hmacSha256 = (key, message) => hmac(sha256, key, message)

// @libp2p/crypto hashes the message itself, and always asks for DER.
const ALREADY_HASHED = { prehash: false }

export const secp256k1 = {
  Point,
  getPublicKey,
  sign(digest: Uint8Array, key: Uint8Array): Uint8Array {
    return hexToBytes(DER.hexFromSig(Signature.fromBytes(sign(digest, key, ALREADY_HASHED))))
  },
  verify(signature: Uint8Array, digest: Uint8Array, key: Uint8Array): boolean {
    const { r, s } = DER.toSig(signature)
    return verify(new Signature(r, s).toBytes(), digest, key, ALREADY_HASHED)
  },
}
