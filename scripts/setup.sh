#!/bin/sh
# Installs if the lock file is newer than what is installed, and builds if a source is newer than the build.
set -e
if [ ! -x node_modules/.bin/tsc ] || [ package-lock.json -nt node_modules/.package-lock.json ]; then
  # `npm pack --dry-run` and `npm install -g` pass their settings down, and neither may apply here.
  npm ci --include=dev --ignore-scripts --no-dry-run --no-global --no-audit --no-fund --loglevel=error >&2
fi
if [ ! -x dist/src/main.js ] || [ -n "$(find src routes schemas tsconfig.json -newer dist/src/main.js | head -n 1)" ]; then
  npm run --silent build
fi
