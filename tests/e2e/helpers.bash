# shellcheck shell=bash
# What the end-to-end tests share. tools/test runs each file in a mount namespace of its own.
# Every test works in a fresh directory, with backends d1, d2, ... and the mount point m.

bats_require_minimum_version 1.5.0

setup() {
    : "${GALLOPER_BUILD:?run these with tools/test}"
    PATH=$GALLOPER_BUILD:$PATH
    TESTS=$(dirname "$BATS_TEST_DIRNAME")
    WORK=$(realpath "$(mktemp -d "${TMPDIR:-/var/tmp}/galloper-test.XXXXXX")")
    chmod 755 "$WORK"
    cd "$WORK" || return
    mkdir m cache
    mount --bind cache /var/cache # Root's indexes go there.
    # A daemon has no standard error, so the sanitizers write to files that teardown looks for.
    mkdir -m 1777 reports
    export ASAN_OPTIONS=${ASAN_OPTIONS:-}:log_path=$WORK/reports/asan
    export UBSAN_OPTIONS=log_path=$WORK/reports/ubsan:print_stacktrace=1
    export TSAN_OPTIONS=log_path=$WORK/reports/tsan
    export TESTS
    started=()
}

# Notes a process of ours for teardown to end.
own() {
    started+=("$1")
}

mounts_below() {
    findmnt -rno TARGET | while read -r target; do
        printf '%b\n' "$target"
    done | grep "^$WORK/" | tac || true
}

teardown() {
    clean_up
}

clean_up() {
    cd / || return
    for pid in "${started[@]}"; do
        kill -CONT "$pid" 2>/dev/null || true
    done
    mounts_below | while read -r target; do
        timeout 30 galloper unmount --force "$target" >/dev/null 2>&1 || true
    done
    for pid in "${started[@]}"; do
        kill "$pid" 2>/dev/null || true
    done
    mounts_below | while read -r target; do
        umount -i -l "$target" || true
    done
    umount -l /var/cache
    [ ! -e "$WORK/devices" ] || umount -l /dev/fuse
    local reports
    reports=$(find "$WORK/reports" -type f -exec cat {} +)
    [ -n "$BATS_TEST_COMPLETED" ] || cat "$WORK/log" 2>/dev/null || true
    rm -rf --one-file-system "$WORK"
    echo "$reports"
    [ -z "$reports" ]
}

# dirs N: plain directories d1 to dN.
dirs() {
    local i
    for ((i = 1; i <= $1; i++)); do
        mkdir "d$i"
    done
}

# plug N: mounts the directory diskN on dN, so that dN can really be unmounted.
plug() {
    mkdir -p "disk$1" "d$1"
    mount --bind "disk$1" "d$1"
}

# A probe holds a backend for some microseconds each second, so a first try can find it busy.
unplug() {
    local n
    for n in "$@"; do
        umount "d$n" 2>/dev/null || { sleep 0.3 && umount "d$n"; }
    done
}

disks() {
    local i
    for ((i = 1; i <= $1; i++)); do
        plug "$i"
    done
}

# small_disks N SIZE: filesystems of their own, which a test may fill.
small_disks() {
    local i
    for ((i = 1; i <= $1; i++)); do
        mkdir "d$i"
        mount -t tmpfs -o "size=$2" tmpfs "d$i"
    done
}

# image DIRECTORY SIZE MKFS...: a filesystem of its own there.
image() {
    local directory=$1
    mkdir -p "$directory"
    truncate -s "$2" "$directory.image"
    shift 2
    "$@" "$directory.image" >/dev/null
    mount -o loop "$directory.image" "$directory"
}

create() {
    galloper create p.conf d[0-9]* "$@" >/dev/null 2>>log
}

up() {
    galloper mount p.conf m "$@"
}

down() {
    galloper unmount m
}

remount() {
    down
    up "$@"
}

# In the foreground of a job, so that $daemon is its process and the log has what it says.
up_watched() {
    galloper mount -f p.conf m "$@" 2>>log 3>&- &
    daemon=$!
    own "$daemon"
    eventually mountpoint -q m
    eventually answers
}

answers() {
    galloper status m >/dev/null 2>&1 || [ $? != 4 ]
}

crash() {
    kill -9 "$daemon"
    wait "$daemon" || true
    down
}

# Debian's own /dev/fuse is open to all; a container's may not be.
let_users_in() {
    mkdir devices
    mount -t tmpfs tmpfs devices
    mknod -m 666 devices/fuse c 10 229
    mount --bind devices/fuse /dev/fuse
    cp "$GALLOPER_BUILD/galloper" .
}

# as USER SCRIPT: in the directory `user`, and in no group of root's.
as() {
    setpriv --reuid "$1" --regid 65534 --clear-groups env PATH="$WORK:$PATH" bash -ec "cd user; $2"
}

# field FILTER [POOL]: part of the status. Tests poll this, and a sanitized program is slow to start.
field() {
    { "$GALLOPER_PLAIN_BUILD/galloper" status "${2:-p.conf}" --json || true; } | jq -r "$1"
}

holds() {
    [ "$(field "$1")" = true ]
}

state_is() {
    [ "$(field .state)" = "$1" ]
}

backend_is() {
    [ "$(field ".backends[] | select(.name == \"$1\") | .state")" = "$2" ]
}

# The limit is there to end a test that is stuck, not to measure anything.
eventually() {
    local deadline=$((SECONDS + ${PATIENCE:-120}))
    until "$@"; do
        if ((SECONDS > deadline)); then
            echo "never came true: $*" >&2
            galloper status p.conf >&2
            return 1
        fi
        sleep 0.2
    done
}

noise() {
    head -c "$1" /dev/urandom >"$2"
}

# Reads from the pool, and not from the kernel's cache.
same() {
    dd if="$2" iflag=nocache count=0 status=none
    cmp "$1" "$2"
}

# flip FILE OFFSET
flip() {
    local byte
    byte=$(od -An -tu1 -j "$2" -N1 "$1")
    printf '%b' "\\$(printf %03o $((byte ^ 255)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

shard_files() {
    find "$@" -path '*/shards/*' -type f | sort
}

shard_bytes() {
    find "$@" -path '*/shards/*' -type f -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}

# Every name, size and time below these, to show that nothing was written.
fingerprint() {
    find "$@" -printf '%p %s %T@ %C@\n' | sort | sha256sum
}

# refused STATUS TEXT COMMAND...: fails with one line on standard error, which has the text.
refused() {
    local expected=$1 text=$2 status=0 said
    shift 2
    said=$("$@" 2>&1 >/dev/null) || status=$?
    echo "$* -> $status: $said"
    [ "$status" = "$expected" ] && [[ $said == *"$text"* && $said != *$'\n'* ]]
}

fsck_is_clean() {
    galloper fsck p.conf
}

# start_samba LINES: a share with those settings, in a network namespace that `smb COMMANDS` enters.
start_samba() {
    mkdir samba
    cat >smb.conf <<CONF
[global]
interfaces = 127.0.0.1
bind interfaces only = yes
map to guest = bad user
guest account = root
load printers = no
log file = $WORK/log
$(printf "%s = $WORK/samba\n" "private dir" "lock directory" "state directory" "cache directory" "pid directory" "ncalrpc dir")
[share]
guest ok = yes
read only = no
$1
CONF
    unshare --net sh -c 'ip link set lo up && exec smbd --foreground -s smb.conf' </dev/null >>log 2>&1 3>&- &
    samba=$!
    own $samba
    eventually smb ls
}

smb() {
    [ "$(readlink "/proc/$samba/ns/net")" != "$(readlink /proc/self/ns/net)" ] &&
        nsenter --target "$samba" --net smbclient -s smb.conf -N //127.0.0.1/share -c "$1"
}
