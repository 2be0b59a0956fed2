/** Options for fast-check: a fixed seed, and `runs` cases, or a hundred times as many in `npm run soak`. */
export function fuzzOptions(runs = 200): { seed: number; numRuns: number } {
  return { seed: Number(process.env.SEED ?? 1), numRuns: process.env.SOAK ? 100 * runs : runs }
}
