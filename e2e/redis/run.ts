// `npm run test:redis`: relays that share a directory in a real Redis.
import { findOnPath, installDebianPackages, run } from '../../scripts/system.ts'

if (!findOnPath('redis-server')) installDebianPackages('redis-server')
run(
  'tsx',
  'scripts/isolated.ts',
  'vitest',
  'run',
  '--config',
  'e2e/redis/vitest.config.ts',
  ...process.argv.slice(2),
)
