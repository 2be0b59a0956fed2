import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import { expect, test } from 'vitest'

const LAYERS = [
  ['core'],
  ['identity'],
  ['wire'],
  ['swarm'],
  ['transports'],
  ['protocols'],
  ['node'],
  ['relay', 'testing'],
]

const sources = readdirSync('src', { recursive: true })
  .filter((file) => /(?<!\.(test|soak|support))\.ts$/.test(file))
  .map((file) => join('src', file))

const folderOf = (file) => relative('src', file).split(sep)[0]
const rowOf = (file) => LAYERS.findIndex((row) => row.includes(folderOf(file)))

function importsOf(file) {
  const specifiers = [...readFileSync(file, 'utf8').matchAll(/(?:from|import\()\s*'(\.[^']+\.ts)'/g)]
  return specifiers.map(([, specifier]) => join(dirname(file), specifier))
}

test('a folder imports only from the layers below it', () => {
  const inFolders = sources.filter((file) => dirname(file) !== 'src')
  expect(inFolders.filter((file) => rowOf(file) < 0)).toEqual([])
  const upward = inFolders.flatMap((file) =>
    importsOf(file)
      .filter(
        (target) =>
          folderOf(target) !== folderOf(file) && (rowOf(target) < 0 || rowOf(target) >= rowOf(file)),
      )
      .map((target) => `${file} imports ${target}`),
  )
  expect(upward).toEqual([])
})
