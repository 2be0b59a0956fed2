export type { RelayLimits, RelayOptions, RelayRequest } from './options.ts'
export { createRelay, type Relay } from './relay.ts'
