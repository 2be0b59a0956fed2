// Stands in for @libp2p/crypto's ECDSA keys, which Peerloom refuses in any case.
import { unsupportedKey } from '../../src/identity/identity.ts'

function refuse(): never {
  throw unsupportedKey('ECDSA')
}

export {
  refuse as generateECDSAKeyPair,
  refuse as pkiMessageToECDSAPrivateKey,
  refuse as pkiMessageToECDSAPublicKey,
  refuse as unmarshalECDSAPrivateKey,
  refuse as unmarshalECDSAPublicKey,
}
