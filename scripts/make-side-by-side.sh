#!/usr/bin/env bash
# Makes the named targets at the same time, with each line of output labelled. Waits for all, and fails if any failed.
set -euo pipefail

make_labelled() {
  local verdict=passed
  make --no-print-directory "$1" 2>&1 | sed -u "s/^/[$1] /" || verdict=FAILED
  echo "==> make $1 $verdict after $((SECONDS / 60)) min $((SECONDS % 60)) s"
  [[ $verdict == passed ]]
}
export -f make_labelled

# Unlike jobs started with &, those of xargs are reached by Ctrl-C.
printf '%s\n' "$@" | xargs --max-procs=0 --max-args=1 bash -o pipefail -c 'make_labelled "$1"' bash ||
  { echo "==> One of these failed; look above for FAILED: $*" >&2; exit 1; }
