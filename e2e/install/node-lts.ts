// Usage: npm run test:lts [-- VITEST_ARG...]
// Runs the Node tests on the current LTS, which it installs outside the checkout.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { run } from '../../scripts/system.ts'

const LTS = 24

const folder = mkdtempSync(join(tmpdir(), 'peerloom-node-'))
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
run('npm', 'install', '--prefix', folder, '--prefer-offline', '--no-audit', '--no-fund', `node@${LTS}`)

// Vitest, and every process that a test starts, finds its Node on PATH.
process.env.PATH = [join(folder, 'node_modules/node/bin'), process.env.PATH].join(delimiter)
const version = execFileSync('node', ['--version'], { encoding: 'utf8' }).trim()
if (!version.startsWith(`v${LTS}.`)) throw new Error(`Expected Node ${LTS} on PATH, but found ${version}.`)
console.log(`Node ${version}`)
run('tsx', 'scripts/isolated.ts', 'vitest', 'run', ...process.argv.slice(2))
