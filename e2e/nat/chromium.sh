#!/bin/sh
# Playwright starts this in place of the browser, and talks to it over pipes, which cross namespaces.
exec nsenter --net="/run/netns/$NAMESPACE" "$CHROMIUM_PATH" "$@"
