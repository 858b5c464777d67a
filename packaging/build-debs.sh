#!/usr/bin/env bash
# Builds the Debian packages terrace and terrace-sim into build-deb/, and checks them with lintian.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
source packaging/setup.sh
need_packages build deb

rm -rf build-deb
mkdir -p build-deb/terrace
shopt -s nullglob
cp -r CMakeLists.txt ./*.md codec tiering fs tools packaging docs build-deb/terrace/
cp -r packaging/debian build-deb/terrace/
(cd build-deb/terrace && dpkg-buildpackage --build=binary --no-sign)
rm -rf build-deb/terrace
lintian --display-info --pedantic --fail-on error,warning build-deb/*.changes
ls build-deb/terrace_*.deb build-deb/terrace-sim_*.deb
