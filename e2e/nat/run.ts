// `npm run test:nat`: runs the NAT matrix inside namespaces of its own, which have no route out.
import { installChromium } from '../../scripts/chromium.ts'
import { findOnPath, installDebianPackages, run, succeeds } from '../../scripts/system.ts'

const PACKAGES = { ip: 'iproute2', nft: 'nftables', turnserver: 'coturn', openssl: 'openssl' }

// /run holds the names of the inner namespaces. They, and every process, end with the outer ones.
const SETUP = `
  PATH="$PATH:/usr/sbin:/sbin"
  mount -t tmpfs tmpfs /run
  exec "$@"`

const asRoot = process.getuid?.() === 0 ? [] : ['--user', '--map-root-user']
const unshare = [...asRoot, '--net', '--mount', '--pid', '--mount-proc', '--kill-child']
if (process.platform !== 'linux' || !succeeds('unshare', [...unshare, 'true'])) {
  console.error('The NAT matrix needs Linux, and either root or unprivileged user namespaces.')
  process.exit(1)
}

installDebianPackages(
  ...Object.entries(PACKAGES).flatMap(([command, name]) => (findOnPath(command) ? [] : [name])),
)
installChromium()
const matrix = [
  process.execPath,
  '--import=tsx',
  '--test-reporter=spec',
  ...process.argv.slice(2),
  'e2e/nat/matrix.ts',
]
run('unshare', ...unshare, 'sh', '-ec', SETUP, 'sh', ...matrix)
