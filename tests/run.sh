#!/usr/bin/env bash
# Installs what is missing, builds, and runs every test. Arguments go to ctest: tests/run.sh -R mount_cli
# Tests that need root say so when they skip. With CI=true a skip is a failure, and so is a warning.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
source packaging/setup.sh
need_packages build test

strict=()
[[ ${CI:-} != true ]] || strict=(-DTERRACE_WERROR=ON)
configure build -DBUILD_TESTING=ON "${strict[@]}"
build build

# Debian ships promtool with the Prometheus server, which installing the package would start.
if ! command -v promtool >/dev/null && [[ ! -x build/bin/promtool ]] && command -v apt-get >/dev/null; then
  download=$(mktemp -d)
  if (cd "$download" && apt-get -qq download prometheus && dpkg-deb -x ./*.deb .); then
    cp "$download/usr/bin/promtool" build/bin/
  fi
  rm -rf "$download"
fi

status=0
ctest --test-dir build --output-on-failure --no-tests=error --parallel 2 "$@" || status=$?
if grep -ah '^SKIPPED' build/Testing/Temporary/LastTest.log; then
  echo "Some tests were skipped, for the reasons above. 'sudo tests/run.sh' runs those that need root."
fi
exit "$status"
