import { execFile } from 'node:child_process'
import { resolve } from 'node:path'

/** A user's shell has none of what npm and Vitest set for this checkout, apart from npm's own settings. */
export const userEnv = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(NODE_ENV|NODE_PATH|VITEST.*|FORCE_COLOR)$/.test(name)),
  ),
  NO_COLOR: '1',
}

/** Runs a command to its end. If it fails, the error holds all that it printed. */
export function exec(cwd, command, ...args): Promise<{ stdout: string; stderr: string }> {
  return new Promise((resolve, reject) => {
    execFile(command, args, { cwd, env: userEnv, maxBuffer: 64 << 20 }, (error, stdout, stderr) => {
      if (error) reject(new Error(`${error.message}${stdout}`))
      else resolve({ stdout, stderr })
    })
  })
}

/** The command of one of this checkout's dev dependencies. */
export const tool = (name) => resolve('node_modules/.bin', name)
