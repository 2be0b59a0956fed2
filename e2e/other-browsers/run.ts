// Usage: npm run test:browsers [-- VITEST_ARG...]
import { installChromium } from '../../scripts/chromium.ts'
import { installDebianPackages, run } from '../../scripts/system.ts'

installChromium()
installDebianPackages('firefox-esr', 'webkit2gtk-driver', 'xvfb')
const vitest = ['vitest', 'run', '--config', 'e2e/other-browsers/vitest.config.ts', ...process.argv.slice(2)]
run('tsx', 'scripts/isolated.ts', ...vitest)
