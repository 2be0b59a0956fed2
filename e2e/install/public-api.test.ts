import { expect, test } from 'vitest'
import { projectPath } from './projects.ts'
import { describePublicApi } from './public-api.ts'

test('the public API is the one in public-api.txt', async () => {
  const hint = 'If the change is meant, run: npm run test:install -- public-api --update'
  const api = describePublicApi(projectPath('tarball/node_modules/peerloom'))
  await expect(api, hint).toMatchFileSnapshot('public-api.txt')
})
