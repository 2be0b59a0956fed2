import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { expect, test } from 'vitest'
import { projectPath } from './projects.ts'
import { typeCheck } from './type-check.ts'

const BROWSER = { lib: ['es2022', 'dom'], types: [] }
const NODE = { lib: ['es2022'], types: ['node'], typeRoots: [resolve('node_modules/@types')] }
const BUNDLER = { module: 'esnext', moduleResolution: 'bundler' }
const NODENEXT = { module: 'nodenext' }

test.each([
  ['browser', 'bundler', { ...BROWSER, ...BUNDLER }],
  ['browser', 'nodenext', { ...BROWSER, ...NODENEXT, customConditions: ['browser'] }],
  ['node', 'bundler', { ...NODE, ...BUNDLER, customConditions: ['node'] }],
  ['node', 'nodenext', { ...NODE, ...NODENEXT }],
])('a strict %s consumer of every entry point type-checks under %s', async (platform, _, options) => {
  expect(existsSync(projectPath('tarball/node_modules/@types/node'))).toBe(false)
  expect(await typeCheck('tarball', ['consumer.ts', `consumer.${platform}.ts`], options)).toBe('')
})
