import { greet } from './greet.js'
import * as Peerloom from './node_modules/peerloom/dist/peerloom.js'

greet(Peerloom)
