import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vite'

export default defineConfig({
  // Relative links let the built files live in any folder of any static host.
  base: './',
  resolve: { alias: { peerloom: fileURLToPath(new URL('../src/index.ts', import.meta.url)) } },
  build: { target: 'es2022' },
})
