import { median } from './statistics.ts'

export interface Target {
  measure: string
  /** The rival to compare with. If there are several, the best of them counts. */
  against: string[]
  atMost?: number
  atLeast?: number
}

const round = (value: number): string => (value >= 100 ? value.toFixed(0) : value.toPrecision(3))

/** Collects samples by measure and contender, and prints them as Markdown. */
export class Report {
  readonly #samples = new Map<string, Map<string, number[]>>()

  add(measure: string, contender: string, value: number): void {
    const row = this.#samples.get(measure) ?? new Map<string, number[]>()
    this.#samples.set(measure, row.set(contender, [...(row.get(contender) ?? []), value]))
  }

  format(targets: Target[]): string {
    const lines = ['| Measure | Median (lowest–highest) | Ratio | Target | Met |', '|---|---|---|---|---|']
    for (const [measure, row] of this.#samples) {
      const figures = [...row].map(([name, values]) => {
        const spread =
          values.length > 1 ? ` (${round(Math.min(...values))}–${round(Math.max(...values))})` : ''
        return `${name} ${round(median(values))}${spread}`
      })
      const verdicts = targets
        .filter((target) => target.measure === measure)
        .map((target) => judge(target, row))
      const column = (index: number): string => verdicts.map((verdict) => verdict[index]).join('<br>')
      lines.push(`| ${measure} | ${figures.join('<br>')} | ${column(0)} | ${column(1)} | ${column(2)} |`)
    }
    return lines.join('\n')
  }
}

function judge({ against, atMost, atLeast = 0 }: Target, row: Map<string, number[]>): string[] {
  const medianOf = (name: string): number => median(row.get(name) ?? [])
  const [rival = ''] = [...against].sort((a, b) => (medianOf(a) - medianOf(b)) * (atMost ? 1 : -1))
  const ratio = medianOf('Peerloom') / medianOf(rival)
  const met = atMost ? ratio <= atMost : ratio >= atLeast
  return [`${ratio.toFixed(2)} × ${rival}`, atMost ? `≤ ${atMost}` : `≥ ${atLeast}`, met ? 'yes' : '**no**']
}
