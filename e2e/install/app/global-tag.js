import { greet } from './greet.js'

greet(globalThis.Peerloom)
