import { defineConfig } from 'vite'
import { slimBundle } from './scripts/bundle/plugin.ts'

// The two script-tag bundles. Each is self-contained.
export default defineConfig({
  publicDir: false,
  plugins: [slimBundle()],
  build: {
    emptyOutDir: false,
    target: 'es2022',
    license: { fileName: 'bundled-licenses.md' },
    lib: {
      entry: 'src/index.ts',
      name: 'Peerloom',
      formats: ['es', 'iife'],
      fileName: (format) => (format === 'es' ? 'peerloom.js' : 'peerloom.global.js'),
    },
    rolldownOptions: { checks: { bundlerTimings: false }, output: { minify: true, comments: false } },
  },
})
