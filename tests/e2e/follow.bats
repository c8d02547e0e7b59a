#!/usr/bin/env bats
# Followers: the writer is on m, and a follower on f, over its own view of the backends.

load helpers
load servers

# The follower's backends are r1 to rN, which show d1 to dN and cannot be written.
show_read_only() {
    local n
    for n in "$@"; do
        mkdir -p "r$n"
        mount --bind -o ro "d$n" "r$n"
    done
}

follow() {
    mkdir -p f
    sed -E '/^path|^mount/s|/d([0-9])$|/r\1|' p.conf >f.conf
    galloper mount -f -o follow f.conf f 2>>log 3>&- &
    own $!
    eventually mountpoint -q f
    [[ $(field '.backends[0].path' f) == */r1 ]]
}

writer_and_follower() {
    dirs 3
    create "$@"
    up_watched
    show_read_only 1 2 3
    follow
}

listing() {
    (cd "$1" && find . -printf '%p %M %u %n %s %T@ %l\n' | sort && getfattr -hR -d -m - . | sort)
}

is_level() {
    [ "$(listing m)" = "$(listing f 2>&1)" ] && diff -r --no-dereference m f >/dev/null 2>&1
}

says() {
    [ "$(cat "$1" 2>/dev/null)" = "$2" ]
}

@test "names, attributes, cached pages and snapshots follow, and tail -f works" {
    writer_and_follower
    mkdir m/folder
    echo first >m/folder/log
    echo before >m/same-size
    [ ! -e f/later ]
    eventually is_level
    tail -f f/folder/log >tailed 3>&- &
    own $!
    galloper snapshot create m kept
    mapped() {
        python3 -c 'import mmap, sys, time
with open("f/same-size", "rb") as file:
    view = mmap.mmap(file.fileno(), 0, flags=mmap.MAP_SHARED if sys.argv[1] == "yes" else mmap.MAP_PRIVATE, prot=mmap.PROT_READ)
    while True:
        print(view[:6].decode(), flush=True)
        time.sleep(0.1)' "$1"
    }
    mapped "$(printf '6.6\n%s\n' "$(uname -r)" | sort -CV && echo yes)" >views 3>&- &
    own $!
    eventually grep -q before views
    echo second >>m/folder/log
    printf 'after!' | dd of=m/same-size conv=notrunc status=none
    chmod 600 m/same-size
    setfattr -n user.colour -v green m/same-size
    ln -s folder m/later
    mv m/folder m/moved
    eventually is_level
    eventually says tailed $'first\nsecond'
    eventually grep -q after views
    says f/.snapshots/kept/same-size before
    down
    galloper snapshot rollback p.conf kept --yes
    up
    eventually is_level
    says f/same-size before
    galloper snapshot delete m kept
    eventually test ! -e f/.snapshots/kept
    [ "$(field .follow.lag_commits f)" = 0 ]
    galloper status f | grep -i follow
    galloper status f --prometheus | grep '^galloper_follow_lag_seconds'
    [ "$(field .follow m)" = null ]
}

@test "a follower changes nothing, and says so" {
    dirs 3
    create
    up
    noise 2M m/file
    down
    before=$(fingerprint d?)
    mkdir f
    galloper mount -o follow p.conf f
    cat f/file >/dev/null
    run -1 touch f/new
    [[ $output == *Read-only* ]]
    refused 1 follow galloper snapshot create f mine
    refused 1 follow galloper mount p.conf f -o remount,rw
    galloper unmount f
    [ "$(fingerprint d?)" = "$before" ]
    refused 2 follow galloper mount -o follow,takeover p.conf f
}

@test "on the writer's host and config, status lists it, and destroy erases its index" {
    dirs 3
    mkdir f again index
    create --set "index_dir=$PWD/index"
    up
    touch m/private-name
    sync m
    galloper mount -o follow p.conf f
    mount --bind f again
    listed=$(galloper status --json | jq -r '.pools[].mountpoint' | sort | xargs)
    umount again
    galloper unmount f
    down
    [ "$listed" = "$PWD/f $PWD/m" ]
    [ "$(grep -l private-name index/* | wc -l)" = 2 ]
    touch index/galloper-of-another-pool
    galloper destroy --yes p.conf
    [ "$(ls index)" = galloper-of-another-pool ]
}

@test "it lets idle disks sleep" {
    for n in 1 2 3; do
        image "d$n" 40M mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0
    done
    galloper create p.conf d1 d2 d3 >>log
    up
    noise 1M m/file
    down
    show_read_only 1 2 3
    follow
    cat f/file >/dev/null
    sectors_moved() {
        sync -f d1
        awk '{ print $3, $7 }' "/sys/dev/block/$(mountpoint -d d1)/stat"
    }
    sleep 2
    before=$(sectors_moved)
    sleep 3
    [ "$(sectors_moved)" = "$before" ]
}

@test "a file that is deleted under a reader is stale" {
    writer_and_follower
    noise 4M m/file
    eventually is_level
    exec 7<f/file
    rm m/file
    eventually test ! -e f/file
    is_stale() {
        dd if=/dev/fd/7 of=/dev/null bs=1M count=1 2>&1 | grep -q Stale
    }
    eventually is_stale
    exec 7<&-
}

@test "a reader meets no error through upkeep, new members, a lost backend and a new writer" {
    noise 32 key
    writer_and_follower --key-file key --set compression=zstd
    noise 3M kept
    for n in 1 2 3 4; do
        noise 2M "m/waste$n"
        cp kept "m/kept$n"
    done
    eventually is_level
    (until [ -e stop ]; do
        for n in 1 2 3 4; do same kept "f/kept$n" || exit 1; done
        echo >>rounds
    done) 3>&- &
    reader=$!
    own $reader
    rm m/waste?
    galloper compact m
    mkdir d4 d5
    galloper add m d4
    galloper convert m --code rs:3,1
    galloper replace m d1 d5
    crash
    up
    echo 'from the next writer' >m/news
    eventually is_level
    umount -l r2
    eventually is_level
    touch stop
    wait $reader
    [ -s rounds ]
}

@test "over sshfs with default options it is late, and never wrong" {
    start_network
    start_server 1
    dirs 3
    create
    up
    noise 3M kept
    noise 8M m/waste
    cp kept m/
    sync m/kept
    for n in 1 2 3; do
        mount_server 1 "d$n" "r$n"
    done
    follow
    same kept f/kept
    rm m/waste
    remount
    galloper compact m
    echo new >m/news
    same kept f/kept
    eventually is_level
}

@test "a file that shrinks and grows under its readers never shows zeros" {
    writer_and_follower
    echo >m/file
    eventually is_level
    python3 -c 'import os, random, sys, threading, time
until, seen = time.monotonic() + int(sys.argv[1]), []
def read():
    while time.monotonic() < until:
        with open("f/file", "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            seen.append(any(b"\0" in part for part in iter(lambda: file.read(1 << 20), b"")))
    seen.append("done")
readers = [threading.Thread(target=read) for _ in range(2)]
for reader in readers:
    reader.start()
with open("m/file", "ab", buffering=0) as file:
    while time.monotonic() < until:
        if random.randrange(2):
            file.truncate(0)
        file.write(b"x" * random.randrange(8 << 20))
        os.fsync(file.fileno())
        time.sleep(0.15)
for reader in readers:
    reader.join()
print(seen.count(True), "of", len(seen), "had zeros")
assert seen.count("done") == 2 and True not in seen' $((${STRESS_SECONDS:-60} / 4))
}
