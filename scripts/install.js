// Installs the dependencies if they are missing or stale. It is plain JavaScript, since it runs before they exist.
import { execSync } from 'node:child_process'
import { statSync } from 'node:fs'

/** @type {(path: string) => number} */
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  execSync('npm ci --include=dev --ignore-scripts', { stdio: 'inherit' })
}
