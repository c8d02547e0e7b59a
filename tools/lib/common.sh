# shellcheck shell=bash
# What the scripts in tools/ share: installing packages, and building.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# shellcheck disable=SC2034 # the scripts that source this use it
BUILD_PACKAGES=(gcc libc6-dev make autoconf automake pkgconf fuse3 libfuse3-dev libisal-dev libssl-dev
    libinih-dev liblmdb-dev libjansson-dev)

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    else
        sudo "$@"
    fi
}

# need PACKAGE...: installs those that are missing, and starts none of their services.
need() {
    local package missing=()
    command -v dpkg-query >/dev/null || return 0
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}"
    as_root "$ROOT/tools/lib/install-packages" "${missing[@]}" >/dev/null ||
        die "cannot install packages; as root, run: apt-get install ${missing[*]}"
}

# build KIND [MAKE ARGUMENT...]: builds in build/KIND. KIND is plain, sanitize, threads or fuzz.
build() {
    local kind=$1 directory=$ROOT/build/$1 options=()
    shift
    case $kind in
    sanitize) options=(CFLAGS='-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all') ;;
    threads) options=(CFLAGS='-O1 -g1 -fsanitize=thread') ;;
    fuzz) options=(CC=clang CFLAGS='-O1 -g1 -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all') ;;
    esac
    [ "$kind" != plain ] || [ -z "${CI:-}" ] || options=(--enable-werror)
    [ -e "$ROOT/configure" ] || (cd "$ROOT" && autoreconf --install >/dev/null 2>&1) || die "autoreconf failed"
    mkdir -p "$directory"
    [ -e "$directory/Makefile" ] || (cd "$directory" && "$ROOT/configure" --quiet "${options[@]}")
    make -C "$directory" --silent --no-print-directory -j"$(nproc)" "$@" >/dev/null
}
