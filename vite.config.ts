import { defineConfig } from 'vite'

// The two script-tag bundles. Each is self-contained.
export default defineConfig({
  publicDir: false,
  build: {
    emptyOutDir: false,
    target: 'es2022',
    lib: {
      entry: 'src/index.ts',
      name: 'Peerloom',
      formats: ['es', 'iife'],
      fileName: (format) => (format === 'es' ? 'peerloom.js' : 'peerloom.global.js'),
    },
    rolldownOptions: { output: { minify: true, comments: false } },
  },
})
