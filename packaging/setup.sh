# shellcheck shell=bash
# Functions for the scripts that set a machine up. Source it from the top of the source tree.

as_root() {
  if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi
}

# need_packages PURPOSE...: installs what is missing of those lines of packages.txt.
need_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian: install the likes of packaging/packages.txt yourself." >&2
    return
  fi
  local purpose names name
  local -a missing=()
  while read -r purpose names; do
    [[ " $* " == *" $purpose "* ]] || continue
    for name in $names; do
      [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$name" 2>/dev/null) == installed* ]] || missing+=("$name")
    done
  done <packaging/packages.txt
  ((${#missing[@]})) || return 0
  echo "Installing ${missing[*]}"
  as_root apt-get -qq update
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${missing[@]}"
}

# unpack_file PACKAGE PATH DIRECTORY: copies one file out of a package that is not installed.
# The copy is renewed with the package, because it must match the libraries that are installed.
unpack_file() {
  [[ ! -e $2 ]] && command -v apt-get >/dev/null || return 0
  local copy=$3/${2##*/} version download
  version=$(apt-get download --print-uris "$1" 2>/dev/null | cut -d ' ' -f 2) || true
  [[ ! -e $copy || (-n $version && $version != "$(cat "$copy.from" 2>/dev/null)") ]] || return 0
  download=$(mktemp -d)
  if (cd "$download" && apt-get -qq -o APT::Sandbox::User=root download "$1" && dpkg-deb -x ./*.deb .); then
    cp "$download$2" "$copy"
    echo "$version" >"$copy.from"
  fi
  rm -rf "$download"
}

# configure DIRECTORY [CMAKE OPTION...]
configure() {
  local directory=$1
  shift
  [[ -e $directory/CMakeCache.txt ]] || set -- -G Ninja "$@"
  if command -v ccache >/dev/null; then set -- -DCMAKE_CXX_COMPILER_LAUNCHER=ccache "$@"; fi
  cmake -S . -B "$directory" --log-level=WARNING "$@"
}

# build DIRECTORY [TARGET...]
build() {
  cmake --build "$1" --parallel "$(nproc)" ${2:+--target} "${@:2}"
}
