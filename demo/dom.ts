// Whatever a peer sends goes into the page as textContent, never as markup.

export function $<Found extends HTMLElement = HTMLElement>(
  selector: string,
  within: ParentNode = document,
): Found {
  return within.querySelector(selector) as Found
}

export function fromTemplate(name: string): HTMLElement {
  return $<HTMLTemplateElement>(`#${name}-template`).content.firstElementChild?.cloneNode(true) as HTMLElement
}

export function element(tag: string, textContent: string, className = ''): HTMLElement {
  return Object.assign(document.createElement(tag), { textContent, className })
}

export function onSubmit(form: HTMLElement, use: (text: string, input: HTMLInputElement) => void): void {
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    const input = $<HTMLInputElement>('input:not([type])', form)
    if (input.value.trim()) use(input.value.trim(), input)
  })
}

/** For screen readers. */
export function announce(text: string): void {
  $('#announcer').textContent = text
}

export function showProblem(error: unknown): void {
  const banner = $('#problem')
  banner.hidden = false
  $('p', banner).textContent = error instanceof Error ? error.message : String(error)
  $('button', banner).onclick = () => {
    banner.hidden = true
    $('#text').focus()
  }
}
