#!/bin/sh
# Installs if the lock file is newer than what is installed, and builds if a source is newer than the build.
set -e
if [ ! -x node_modules/.bin/tsc ] || [ package-lock.json -nt node_modules/.package-lock.json ]; then
  npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error
fi
if [ ! -x dist/src/main.js ] || [ -n "$(find src routes schemas tsconfig.json -newer dist/src/main.js | head -n 1)" ]; then
  npm run --silent build
fi
