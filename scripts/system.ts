import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'

export function findOnPath(...names: string[]): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin']
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find((path) => existsSync(path))
}

export function succeeds(command: string, args: string[], stdio: 'inherit' | 'ignore' = 'inherit'): boolean {
  return spawnSync(command, args, { stdio, shell: process.platform === 'win32' }).status === 0
}

/** Runs a command, and ends this process if it fails. */
export function run(command: string, ...args: string[]): void {
  if (succeeds(command, args)) return
  console.error(`Failed: ${command}`)
  process.exit(1)
}

export function installDebianPackages(...packages: string[]): void {
  const missing = packages.filter((name) => !succeeds('dpkg', ['-s', name], 'ignore'))
  if (missing.length === 0) return
  if (!findOnPath('apt-get')) {
    console.error(`Install these first, with your system's package manager: ${missing.join(', ')}`)
    process.exit(1)
  }
  const apt = ['env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get']
  const [command = '', ...args] = process.getuid?.() === 0 ? apt : ['sudo', ...apt]
  run(command, ...args, 'update', '-qq')
  run(command, ...args, 'install', '-y', '-qq', '--no-install-recommends', ...missing)
}
