import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { link } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { beforeEach, expect, test, vi } from 'vitest'
import { loadIdentity } from './stored-file.ts'

vi.mock('node:fs/promises', { spy: true })

const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url))
const stored = readFileSync(fixture('identity-v1.json'), 'utf8')
let folder
let file

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'identity-'))
  file = join(folder, 'key.json')
  return () => rmSync(folder, { recursive: true })
})

test('the first use makes a private, versioned file and its folders, and later uses keep the peer ID', async () => {
  const nested = join(folder, 'a', 'b', 'key.json')
  const { peerId } = await loadIdentity(nested)
  expect(statSync(nested).mode & 0o777).toBe(0o600)
  expect(JSON.parse(readFileSync(nested, 'utf8'))).toEqual({
    version: 1,
    id: peerId,
    privKey: expect.any(String),
  })
  expect((await loadIdentity(nested)).peerId).toBe(peerId)
})

test.each([
  ['identity-v1.json', '12D3KooWAP4ZesgHVVJ9xNMavi37EGzCUPRVsSUdeoA7byTzjpQ9'],
  ['exported.txt', '12D3KooWAP4ZesgHVVJ9xNMavi37EGzCUPRVsSUdeoA7byTzjpQ9'],
  ['peer-id-rsa.json', 'QmPc2ALu7KW1TDhEAAFhHDbLRo2YZJ7CEU1V1ZiSHk2XJq'],
])('opens %s', async (name, peerId) => {
  expect((await loadIdentity(fixture(name))).peerId).toBe(peerId)
})

test('callers that race on first use all get the one key, and leave no other file', async () => {
  const identities = await Promise.all(Array.from({ length: 12 }, () => loadIdentity(file)))
  expect(new Set(identities.map(({ peerId }) => peerId))).toEqual(
    new Set([(await loadIdentity(file)).peerId]),
  )
  expect(readdirSync(folder)).toEqual(['key.json'])
})

test('works on a file system without hard links', async () => {
  vi.mocked(link).mockRejectedValueOnce(Object.assign(new Error('not permitted'), { code: 'EPERM' }))
  const { peerId } = await loadIdentity(file)
  expect(link).toHaveBeenLastCalledWith(expect.any(String), file)
  expect(statSync(file).mode & 0o777).toBe(0o600)
  expect(readFileSync(file, 'utf8')).toContain(peerId)
})

test.each([
  ['an empty file', '', 'empty'],
  ['a file that is cut short', stored.slice(0, 120), 'JSON'],
  ['a file of a later version', stored.replace('"version": 1', '"version": 2'), 'newer Peerloom'],
  ['a huge file', 'A'.repeat(1 << 20), 'too large'],
])('%s is reported by name and left as it is', async (_, text, reason) => {
  writeFileSync(file, text)
  const { code, message } = await loadIdentity(file).catch((error) => error)
  expect(code).toBe('STORAGE_DAMAGED')
  expect(message).toContain(file)
  expect(message).toContain(reason)
  expect(readFileSync(file, 'utf8')).toBe(text)
})

test('a path that cannot hold a file is reported', async () => {
  writeFileSync(file, stored)
  for (const path of [folder, join(file, 'below')]) {
    await expect(loadIdentity(path)).rejects.toMatchObject({ code: 'STORAGE_UNAVAILABLE' })
  }
})

test('bad arguments and an aborted signal make no file', async () => {
  await expect(loadIdentity(undefined)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  await expect(loadIdentity(file, { create: false })).rejects.toMatchObject({ code: 'INVALID_OPTION' })
  await expect(loadIdentity(file, { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'ABORTED' })
  expect(readdirSync(folder)).toEqual([])
})
