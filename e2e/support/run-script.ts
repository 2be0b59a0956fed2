import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

/** Runs a TypeScript file in a process of its own, waits until that exits by itself, and parses its output. */
export async function runScript(file, args = [], env = {}) {
  const options = { env: { ...process.env, ...env }, timeout: 50_000 }
  const { stdout } = await promisify(execFile)(process.execPath, ['--import=tsx', file, ...args], options)
  return JSON.parse(stdout)
}
