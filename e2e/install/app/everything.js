import * as peerloom from 'peerloom'
import * as dht from 'peerloom/dht'
import * as testing from 'peerloom/testing'

globalThis.everything = { peerloom, dht, testing }
