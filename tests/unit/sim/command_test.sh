#!/bin/bash
# Runs terrace-sim, given as the argument, as a user would.
set -euo pipefail
sim=$1
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# expect STATUS TEXT ARGUMENT...
expect() {
  local status=$1 text=$2 got=0
  shift 2
  "$sim" "$@" >output 2>&1 || got=$?
  if [[ $got != "$status" ]] || ! grep -qF -- "$text" output; then
    echo "terrace-sim $*: expected exit $status and '$text', got exit $got and:"
    cat output
    exit 1
  fi
}

printf 'a,read,1M\na,read,1M\n' >trace.csv
expect 0 '1.50 s  50.0%' replay --sizes '2 MiB,1g' trace.csv --seek 1s --speed 2M --plot plot.svg
grep -qF '1.00 GiB' plot.svg
expect 0 'Requests: 2' replay - <trace.csv
expect 1 'would overwrite the trace' replay trace.csv --plot ./trace.csv
expect 1 "cannot create 'absent/plot.svg'" replay trace.csv --plot absent/plot.svg
expect 1 "cannot open 'absent.csv'" replay absent.csv
expect 1 'Is a directory' replay .
expect 2 "cannot read the size '4X'" replay trace.csv --sizes 4X
expect 2 'too small' replay trace.csv --speed 0
expect 2 'einstein' papers einstein
expect 0 'Missed: 0' papers --short Tavory --plots plots
test -s plots/tavory.svg
expect 0 'terrace-sim replay trace.csv' replay --help
expect 0 'terrace-sim papers --short' papers --help
