import { resolve } from 'node:path'
import type { Plugin } from 'vite'

/** Our dependencies install two or three major versions of each. The parts of them in use have not changed. */
const SHARED = /^(multiformats|protons-runtime|uint8arraylist|uint8arrays|uint8-varint)(\/|$)/
/** They are resolved as this package sees them, since it has the newest of each. */
const REFERENCE = resolve('node_modules/@libp2p/crypto/package.json')

const REPLACED: Record<string, string> = {
  // Only Noise's stream wrappers use it, and src/wire/noise/handshake.ts goes round those.
  '@libp2p/utils':
    'export const AbstractMessageStream = Object, LengthPrefixedDecoder = Object, lpStream = Object',
  // Imported whole for its table of bases, of which addresses and keys use these.
  'multiformats/basics': `
    import { base10 } from 'multiformats/bases/base10'
    import { base16 } from 'multiformats/bases/base16'
    import { base32 } from 'multiformats/bases/base32'
    import { base58btc } from 'multiformats/bases/base58'
    import { base64, base64url, base64urlpad } from 'multiformats/bases/base64'
    export const bases = { base10, base16, base32, base58btc, base64, base64url, base64urlpad }`,
}

/** Keeps duplicate and unreachable dependencies out of the script-tag bundles. */
export function slimBundle(): Plugin {
  return {
    name: 'slim-bundle',
    enforce: 'pre',
    resolveId(source) {
      if (source in REPLACED) return `\0${source}`
      return SHARED.test(source) ? this.resolve(source, REFERENCE) : undefined
    },
    load: (id) => (id.startsWith('\0') ? REPLACED[id.slice(1)] : undefined),
  }
}
