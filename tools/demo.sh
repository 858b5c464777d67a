#!/usr/bin/env bash
# Builds Terrace, makes a pool of six unequal directories, shows files moving between its tiers, and
# leaves it mounted.
# Usage: tools/demo.sh [DIRECTORY]    (a new or empty one; the default is made under /var/tmp)
set -euo pipefail
home=${1:+$(realpath -m -- "$1")}
if [[ -n $home && -n $(ls -A -- "$home" 2>/dev/null) ]]; then
  echo "demo.sh: $home is not empty: name a new directory" >&2
  exit 1
fi
cd "$(dirname "${BASH_SOURCE[0]}")/.."
source packaging/setup.sh

say() { printf '\n== %s\n' "$*"; }
show() {
  printf '$ %s\n' "$*"
  "$@"
}

say "Building"
need_packages build
if [[ -e build/CMakeCache.txt ]]; then configure build; else configure build -DBUILD_TESTING=OFF; fi
build build terrace
PATH=$PWD/build/bin:$PATH

home=${home:-$(mktemp -d /var/tmp/terrace-demo.XXXX)}
pool=$home/pool
mkdir -p "$pool"
removal=$(printf 'terrace unmount %q && rm -r %q' "$pool" "$home")
trap 'printf "\nThe demo failed. Its files are in %s; unmount %s before deleting them.\n" "$home" "$pool" >&2' ERR

say "Making a pool of six unequal directories, which stand in for disks"
show terrace plan 512M 512M 256M 128M 128M 128M
show terrace create --name demo --allow-same-device --size 128M --hot-size 64M "$home"/disk{1..6}
show terrace mount "$home/disk1" "$pool"
show terrace disk set --size 512M "$pool" 1
show terrace disk set --size 512M "$pool" 2
show terrace disk set --size 256M "$pool" 3

say "New files are mirrored"
show cp -r /usr/include/linux "$pool/headers"
show terrace where "$pool/headers"

say "When more arrives than the hot tier holds, the pool codes data by itself"
compiler=$(dirname "$(g++ -print-libgcc-file-name)")
show cp -r "$compiler" "$pool/compiler"
show terrace jobs wait "$pool"
show terrace stats "$pool"

say "Data can also be moved by hand"
show terrace tier demote "$pool"
show terrace tier promote "$pool/headers"
show terrace where "$pool"

say "Everything reads back the same after a remount"
show terrace unmount "$pool"
show terrace mount "$home/disk4" "$pool"
show diff -r --no-dereference /usr/include/linux "$pool/headers"
show diff -r --no-dereference "$compiler" "$pool/compiler"
show terrace scrub "$pool"
show terrace status "$pool"

say "The pool stays mounted on $pool. To play with it:"
printf "  export PATH=%q:\$PATH\n" "$PWD/build/bin"
printf '  terrace web %q    # and open the address that it prints\n' "$pool"
printf '  terrace stats --watch %q\n' "$pool"
printf '  terrace policy --redundancy 2 %q\n' "$pool/headers"
printf '  rm -r %q; terrace status %q    # lose a disk\n' "$home/disk3" "$pool"
printf '\nTo remove it:\n  %s\n' "$removal"
