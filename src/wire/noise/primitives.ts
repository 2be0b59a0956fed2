import type { KeyObject } from 'node:crypto'
import { type ICryptoInterface, pureJsCrypto } from '@chainsafe/libp2p-noise'
import { builtin } from '../../core/builtin.ts'

const KEY_BYTES = 32

/** The primitives of the Noise handshake: the package's own script, with Node's X25519 where there is one. */
export function handshakePrimitives(): ICryptoInterface {
  const native = builtin('node:crypto')
  if (!native) return pureJsCrypto
  // The package only hands a private key back to us, so an empty array can stand for one that stays native.
  const privateKeys = new WeakMap<object, KeyObject>()
  return {
    ...pureJsCrypto,
    generateX25519KeyPair() {
      const pair = native.generateKeyPairSync('x25519')
      const handle = new Uint8Array(0)
      privateKeys.set(handle, pair.privateKey)
      return {
        privateKey: handle,
        publicKey: pair.publicKey.export({ type: 'spki', format: 'der' }).subarray(-KEY_BYTES),
      }
    },
    generateX25519SharedKey(handle, remote) {
      const x = Buffer.from(remote.subarray()).toString('base64url')
      const publicKey = native.createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'X25519', x } })
      return native.diffieHellman({ privateKey: privateKeys.get(handle) as KeyObject, publicKey })
    },
  }
}
