import { resolve } from 'node:path'
import { minify } from 'terser'
import type { Plugin } from 'vite'

/** Our dependencies install two or three major versions of each. The parts of them in use have not changed. */
const SHARED = /^(multiformats|uint8arraylist|uint8arrays|uint8-varint)(\/|$)/
/** They are resolved as this package sees them, since it has the newest of each. */
const REFERENCE = resolve('node_modules/@libp2p/crypto/package.json')

/** An importer, what it imports, and the file in this folder that stands in for that. */
const STAND_INS: Array<[RegExp, RegExp, string]> = [
  [/./, /^@noble\/curves\/ed25519\.js$/, 'ed25519.ts'],
  [/./, /^@noble\/curves\/secp256k1\.js$/, 'secp256k1.ts'],
  [/./, /^multiformats\/basics$/, 'bases.ts'],
  [/@libp2p\/crypto/, /^\.\/ecdsa\/utils\.js$/, 'ecdsa.ts'],
  [/libp2p-noise/, /^(@libp2p\/(utils|peer-id)|\.\/(logger|metrics)\.js)$/, 'unused.ts'],
  [/libp2p-noise/, /^\.\/proto\/payload\.js$/, 'messages.ts'],
  [/@libp2p\/crypto/, /^\.\.?\/keys\.js$/, 'messages.ts'],
]

/**
 * Keeps duplicate, oversized and unreachable dependencies out of the script-tag bundles.
 * e2e/browser/bundle.spec.ts tests the result against js-libp2p with every key type.
 */
export function slimBundle(): Plugin {
  return {
    name: 'slim-bundle',
    enforce: 'pre',
    resolveId(source, importer = '') {
      const standIn = STAND_INS.find(([from, what]) => from.test(importer) && what.test(source))
      if (standIn) return resolve('scripts/bundle', standIn[2])
      return SHARED.test(source) ? this.resolve(source, REFERENCE) : undefined
    },
    // A second minifier finds about 2 kB that the first leaves.
    async generateBundle({ format }, bundle) {
      for (const file of Object.values(bundle)) {
        if (file.type !== 'chunk') continue
        const { code } = await minify(file.code, {
          module: format === 'es',
          ecma: 2020,
          compress: { passes: 2 },
        })
        // The hint has Chromium compile it in the background as it loads, instead of during the first dial.
        file.code = `//# allFunctionsCalledOnLoad\n${code}`
      }
    },
  }
}
