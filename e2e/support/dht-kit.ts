// page-kit.ts, with the DHT as well.
import './page-kit.ts'
import { versioned } from '../../src/protocols/dht/dht.support.ts'
import { dht, dhtOf } from '../../src/protocols/dht/index.ts'

Object.assign(globalThis, { dht, dhtOf, versioned })
