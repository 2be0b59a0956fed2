// Usage: npm run test:go [-- node|chromium [ARG...]]
// Builds the go-libp2p test peer, and runs the interop tests against it in a network namespace of their own.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { resolve } from 'node:path'
import { installChromium } from '../../scripts/chromium.ts'
import { findOnPath, run, succeeds } from '../../scripts/system.ts'
import { PUBLIC_IPS } from './go-peer.ts'

const SUITES = {
  node: ['vitest', 'run', '--config', 'e2e/go/vitest.config.ts'],
  chromium: ['playwright', 'test', '--config', 'e2e/go/playwright.config.ts'],
}

const [only, ...suiteArgs] = process.argv.slice(2)
if (only && !Object.hasOwn(SUITES, only))
  fail(`There is no suite "${only}". Name node or chromium, or nothing for both.`)

function fail(message) {
  console.error(message)
  process.exit(1)
}

/** Outside the namespace, since the first build downloads modules. */
function buildPeer() {
  if (!succeeds('go', ['version'], 'ignore')) {
    fail(
      'These tests need Go on PATH, in the version that e2e/go/peer/go.mod names. Get it at https://go.dev/dl/.',
    )
  }
  const binary = resolve(`node_modules/.cache/go-peer${process.platform === 'win32' ? '.exe' : ''}`)
  process.env.CGO_ENABLED = '0'
  run('go', 'build', '-C', 'e2e/go/peer', '-buildvcs=false', '-o', binary, '.')
  return binary
}

/** AutoNAT needs two peers that see each other at different public IPs. */
function addPublicIps() {
  const ip = findOnPath('ip')
  for (const address of PUBLIC_IPS) run(ip, 'address', 'add', `${address}/32`, 'dev', 'lo')
  for (const [to, from] of [PUBLIC_IPS, PUBLIC_IPS.toReversed()]) {
    run(ip, 'route', 'replace', 'local', to, 'dev', 'lo', 'src', from, 'table', 'local')
  }
  process.env.PEERLOOM_PUBLIC_IPS = '1'
}

async function runSuite(name) {
  const [command, ...args] = SUITES[name]
  const child = spawn(command, [...args, ...suiteArgs], {
    stdio: 'inherit',
    shell: process.platform === 'win32',
  })
  const [code] = await once(child, 'exit')
  return code === 0
}

if (process.env.PEERLOOM_GO_PEER) {
  if (process.env.PEERLOOM_ISOLATED) addPublicIps()
  else console.warn('The AutoNAT tests are skipped: they need a network namespace.')
  const results = await Promise.all((only ? [only] : Object.keys(SUITES)).map(runSuite))
  process.exitCode = results.every(Boolean) ? 0 : 1
} else {
  process.env.PEERLOOM_GO_PEER = buildPeer()
  if (only !== 'node') installChromium()
  run('tsx', 'scripts/isolated.ts', 'tsx', 'e2e/go/run.ts', ...process.argv.slice(2))
}
