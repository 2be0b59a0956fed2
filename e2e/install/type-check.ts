import { writeFileSync } from 'node:fs'
import { exec, tool } from './exec.ts'
import { projectPath } from './projects.ts'

const STRICT = {
  target: 'es2022',
  strict: true,
  skipLibCheck: false,
  exactOptionalPropertyTypes: true,
  noUncheckedIndexedAccess: true,
  verbatimModuleSyntax: true,
  noEmit: true,
}

/** What tsc prints about these files of a project. */
export async function typeCheck(project, files, options) {
  const config = { compilerOptions: { ...STRICT, ...options }, files }
  writeFileSync(projectPath(project, 'tsconfig.check.json'), JSON.stringify(config))
  return exec(projectPath(project), tool('tsc'), '--project', 'tsconfig.check.json').then(
    ({ stdout }) => stdout,
    (error) => error.message,
  )
}
