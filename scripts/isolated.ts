// Usage: tsx scripts/isolated.ts COMMAND [ARG...]
// Runs a command in a network namespace of its own, so that WebRTC's ICE and mDNS packets stay on this machine.
import { findOnPath, installDebianPackages, run, succeeds } from './system.ts'

// WebRTC gathers no candidates from loopback alone, so there is also a link that leads nowhere.
const SETUP = `
  PATH="$PATH:/usr/sbin:/sbin"
  ip link set lo up
  ip link add inner type veth peer name outer
  ip address add 10.77.0.1/24 dev inner
  ip link set inner up
  ip link set outer up
  ip route add default dev inner
  export PEERLOOM_ISOLATED=1
  exec "$@"`

const [command = '', ...args] = process.argv.slice(2)
const root = process.getuid?.() === 0
const unshare = root ? ['--net'] : ['--user', '--map-root-user', '--net']
const possible = process.platform === 'linux' && succeeds('unshare', [...unshare, 'true'], 'ignore')
if (possible && root && !findOnPath('ip')) installDebianPackages('iproute2')

if (process.env.PEERLOOM_ISOLATED) {
  run(command, ...args)
} else if (possible && findOnPath('ip')) {
  run('unshare', ...unshare, 'sh', '-ec', SETUP, 'sh', command, ...args)
} else {
  console.warn('No network namespace is available here, so WebRTC will see your real interfaces.')
  run(command, ...args)
}
