import { createNode } from 'peerloom'
import { greet } from './greet.js'

greet({ createNode })
