// Renders the application on the server. It does not exit if that leaves a socket or a timer.
import { createElement } from 'react'
import { renderToString } from 'react-dom/server'
import { App } from './App'

console.log(renderToString(createElement(App)))
