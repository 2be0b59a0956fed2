import { startChild } from '../support/child.ts'
import { userEnv } from './exec.ts'
import { projectPath } from './projects.ts'

/** Runs a project's installed `peerloom relay`, and returns the first address that it prints. */
export async function startRelayCommand(project, ...flags) {
  const command = projectPath(project, 'node_modules/.bin/peerloom')
  const options = { cwd: projectPath(project), env: userEnv, ready: /^(\/\S+)\n/ }
  const { match, stop } = await startChild(command, ['relay', ...flags], options)
  return { address: match[1], stop }
}
