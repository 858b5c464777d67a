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

# Installing these packages would start their servers.
promtool=$(apt-cache pkgnames promtool 2>/dev/null) || true # a package of its own since Debian 13
unpack_file "${promtool:-prometheus}" /usr/bin/promtool build/bin
unpack_file samba /usr/sbin/smbd build/bin
unpack_file samba "/usr/lib/$(g++ -print-multiarch)/samba/vfs/shadow_copy2.so" build/bin

status=0
ctest --test-dir build --output-on-failure --no-tests=error --parallel 2 "$@" || status=$?
if grep -ah '^SKIPPED' build/Testing/Temporary/LastTest.log; then
  echo "Some tests were skipped, for the reasons above. 'sudo tests/run.sh' runs those that need root."
fi
exit "$status"
