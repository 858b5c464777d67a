#!/bin/bash
# Builds the libFuzzer targets with clang, and runs each for a while.
# Usage: tests/fuzz/run.sh [SECONDS [BUILD_DIRECTORY [SEED]]]   Seed 0 draws a new one.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
seconds=${1:-3}
build=${2:-$root/build/fuzz}
seed=${3:-1}

cmake -S "$root" -B "$build" -G Ninja -DCMAKE_CXX_COMPILER=clang++ >/dev/null
ninja -C "$build" fuzzers >"$build/build.log" || { cat "$build/build.log"; exit 1; }
for fuzzer in "$build"/bin/fuzz_*; do
  name=$(basename "$fuzzer")
  options=(-max_total_time="$seconds" -seed="$seed" -timeout=20 -max_len=512 -len_control=0
    -use_value_profile=1 -artifact_prefix="$build/$name-")
  if ! "$fuzzer" "${options[@]}" 2>"$build/$name.log"; then
    tail -n 60 "$build/$name.log"
    exit 1
  fi
  echo "$name: $(tail -n 1 "$build/$name.log")"
done
