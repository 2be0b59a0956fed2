import { spawn } from 'node:child_process'
import { once } from 'node:events'

/**
 * Starts a program and waits until its standard output matches `ready`, or its standard error with
 * `{ from: 'stderr' }`. `stop` sends SIGTERM and resolves with the exit code.
 */
export async function startChild(command, args, { ready, from = 'stdout', ...options }) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options })
  const exited = once(child, 'exit').then(([code]) => code)
  const output = { stdout: '', stderr: '' }
  const match = await new Promise<RegExpMatchArray>((resolve, reject) => {
    for (const name of ['stdout', 'stderr']) {
      child[name].setEncoding('utf8').on('data', (text) => {
        output[name] += text
        const found = output[from].match(ready)
        if (found) resolve(found)
      })
    }
    exited.then((code) => reject(new Error(`${command} ended with ${code}:\n${output.stderr}`)), reject)
  })
  const stop = () => {
    child.kill()
    return exited
  }
  return { match, stop }
}
