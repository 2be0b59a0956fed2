// Stands in for multiformats/basics, which is imported whole for its table of bases. Addresses and keys use these.
import { base10 } from 'multiformats/bases/base10'
import { base16 } from 'multiformats/bases/base16'
import { base32 } from 'multiformats/bases/base32'
import { base58btc } from 'multiformats/bases/base58'
import { base64, base64url, base64urlpad } from 'multiformats/bases/base64'

export const bases = { base10, base16, base32, base58btc, base64, base64url, base64urlpad }
