import { existsSync } from 'node:fs'
import { chromium } from '@playwright/test'
import { findOnPath, installDebianPackages, succeeds } from './system.ts'

/** The browser named in CHROMIUM_PATH, one on PATH, or Playwright's own. */
function findChromium(): string | undefined {
  const own = chromium.executablePath()
  const onPath = findOnPath('chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable')
  return process.env.CHROMIUM_PATH ?? onPath ?? (existsSync(own) ? own : undefined)
}

export function installChromium(): void {
  if (findChromium() || succeeds('npx', ['playwright', 'install', '--with-deps', '--no-shell', 'chromium']))
    return
  installDebianPackages('chromium')
}

/** The flags keep the browser from calling anywhere on its own. */
export function chromiumOptions(): { executablePath: string | undefined; args: string[] } {
  return {
    executablePath: findChromium(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
    ],
  }
}
