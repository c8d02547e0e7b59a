# shellcheck shell=bash
# What the scripts in tools/ share: installing packages, and building.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# shellcheck disable=SC2034 # the scripts that source this use it
BUILD_PACKAGES=(gcc libc6-dev make autoconf automake pkgconf fuse3 libfuse3-dev libisal-dev libssl-dev
    libinih-dev libsqlite3-dev libjansson-dev libsystemd-dev libzstd-dev)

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

# What root generates in a user's checkout goes to that user, whose next build must replace it.
hand_back() {
    [ "$(id -u)" = 0 ] || return 0
    find "$ROOT"/{build,build-aux,autom4te.cache,aclocal.m4,configure,configure~,Makefile.in} -xdev \
        ! -uid "$(stat -c %u "$ROOT")" -exec chown --no-dereference --reference="$ROOT" {} + 2>/dev/null || true
}

# configure_in DIRECTORY [OPTION...]: configures, again whenever that could come out differently.
configure_in() {
    local directory=$1 rules inputs
    shift
    rules=$(find "$ROOT"/{configure.ac,Makefile.am,conf,docs,src,tests,tools} -name '*.a[cm]' -print0 | sort -z | xargs -0 cat | cksum)
    inputs="$rules $* $(pkg-config --list-package-names | sort | cksum)"
    if [ ! -e "$ROOT/configure" ] || [ "$(cat "$ROOT/build/rules" 2>/dev/null)" != "$rules" ]; then
        (cd "$ROOT" && autoreconf --install --force >/dev/null 2>&1) || die "autoreconf failed"
        echo "$rules" >"$ROOT/build/rules"
    fi
    if [ ! -e "$directory/Makefile" ] || [ "$(cat "$directory/inputs" 2>/dev/null)" != "$inputs" ]; then
        (cd "$directory" && "$ROOT/configure" --quiet "$@") || die "configure failed"
        echo "$inputs" >"$directory/inputs"
    fi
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
    # An earlier build under sudo may not have handed its files back.
    if [ "$(id -u)" != 0 ] && [ -n "$(find "$ROOT/build" "$ROOT/configure" ! -type l ! -writable -uid 0 -print -quit 2>/dev/null)" ]; then
        as_root bash -c ". ${ROOT@Q}/tools/lib/common.sh; hand_back"
    fi
    (
        trap hand_back EXIT
        mkdir -p "$directory"
        configure_in "$directory" "${options[@]}"
        make -C "$directory" --silent --no-print-directory -j"$(nproc)" "$@" >/dev/null
    )
}
