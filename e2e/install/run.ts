// Usage: npm run test:install [-- VITEST_ARG...]
// After a change to the public API: npm run test:install -- public-api --update
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { installChromium } from '../../scripts/chromium.ts'
import { run } from '../../scripts/system.ts'
import { installProjects } from './projects.ts'

const root = mkdtempSync(join(tmpdir(), 'peerloom-install-'))
process.on('exit', () => rmSync(root, { recursive: true, force: true }))
process.env.PEERLOOM_PROJECTS = root

installChromium()
await installProjects()
const vitest = ['vitest', 'run', '--config', 'e2e/install/vitest.config.ts', ...process.argv.slice(2)]
run('tsx', 'scripts/isolated.ts', ...vitest)
