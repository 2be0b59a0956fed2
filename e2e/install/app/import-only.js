// Usage: node import-only.js node|default SPECIFIER...
// Imports as a server-side renderer does, and prints what the imports left behind.
import { createHook } from 'node:async_hooks'
import { register } from 'node:module'

const [condition, ...specifiers] = process.argv.slice(2)

// Node has no flag that takes its own condition away.
const WITHOUT_NODE = `export const resolve = (specifier, context, next) =>
  next(specifier, { ...context, conditions: context.conditions.filter((name) => name !== 'node') })`
if (condition === 'default') register(`data:text/javascript,${encodeURIComponent(WITHOUT_NODE)}`)

const SOCKET_OR_TIMER =
  /^(Timeout|Immediate|TCP|UDP|TLS|PIPE(SERVER|CONNECT)|GETADDRINFO|QUERY|WORKER|PROCESS)/
// A channel is a message port, but so is each call to the loader that is registered above.
const counts = (type) => SOCKET_OR_TIMER.test(type) || (type === 'MESSAGEPORT' && condition === 'node')
const resources = []
const hook = createHook({ init: (_id, type) => counts(type) && resources.push(type) })
const globalNames = () => [globalThis, Promise].flatMap(Object.getOwnPropertyNames)

const before = globalNames()
hook.enable()
const modules = await Promise.all(specifiers.map((specifier) => import(specifier)))
hook.disable()

const globals = globalNames().filter((name) => !before.includes(name))
console.log(JSON.stringify({ resources, globals, exports: modules.flatMap(Object.keys) }))
