#!/usr/bin/env bats
# Growing, shrinking and re-coding a pool that is in use.

load helpers

filled_pool() {
    dirs "$1"
    create "${@:2}"
    sed -i '1i ; my own words' p.conf
    noise 60M big
    up_watched
    for part in 1 2 3 4 5 6; do
        dd if=big of=m/big bs=10M skip=$((part - 1)) seek=$((part - 1)) count=1 conv=fsync status=none
    done
}

# A writer and a reader that fail the test if they notice anything.
start_load() {
    while [ ! -e stop ]; do
        head -c 300K big | dd of=m/load conv=fsync bs=1M iflag=fullblock status=none && same big m/big || exit 1
    done 3>&- &
    load=$!
    own $load
}

stop_load() {
    touch stop
    wait $load
}

# survives_losing DIRECTORY...
survives_losing() {
    grep -q '^; my own words' p.conf
    eventually state_is healthy
    down
    fsck_is_clean
    rm -r "$@"
    up -o ro
    cmp big m/big
}

is_settled() {
    holds '.work == [] and .state == "healthy"'
}

@test "a full pool has room again after add, with no other command" {
    small_disks 3 24m
    create --code rs:2,1
    up
    run ! dd if=/dev/urandom of=m/big bs=1M
    # A few loose bytes keep a segment open for good.
    truncate -s -4M m/big
    sum=$(sha256sum <m/big)
    sleep 2
    echo small | dd of=m/small conv=fsync status=none
    mkdir d4
    mount -t tmpfs -o size=100m tmpfs d4
    galloper add m d4
    eventually holds '.available_bytes > 20000000'
    remount
    [ "$(sha256sum <m/big)" = "$sum" ]
}

@test "after add, data spreads to the new backend, and remove moves it off another" {
    filled_pool 3 --code rs:2,1
    mkdir d4
    start_load
    galloper add m d4 --weight 2
    holds '.backends[3] | .name == "d4" and .weight == 2'
    stop_load
    rm stop
    eventually holds '[.backends[].stored_bytes] | min / max > 0.5'
    start_load
    galloper remove m "$WORK/d1"
    [ -z "$(ls -A d1)" ]
    run ! grep -qw d1 p.conf
    stop_load
    holds '[.backends[].name] == ["d2", "d3", "d4"]'
    survives_losing d2
}

@test "replace copies from a working backend without ever lowering the tolerance" {
    filled_pool 7 --set repair_rate=5M
    mkdir new
    start_load
    galloper replace m d3 new 3>&- &
    command=$!
    eventually backend_is d3 removing
    while kill -0 $command 2>/dev/null; do
        holds '.tolerance == 2'
    done
    wait $command
    stop_load
    holds '.backends[2] | .name == "d3" and (.path | endswith("/new"))'
    holds '.repaired | .read_bytes <= .rebuilt_bytes'
    [ -z "$(ls -A d3)" ]
    survives_losing d1 d2
}

@test "a dead backend is replaced or removed, also while the pool is not mounted" {
    filled_pool 8 --code galloper:4,2,1
    down
    rm -r d2 d5
    mkdir new
    refused 1 "needs 7 working backends" galloper remove p.conf d5
    galloper replace p.conf d2 new
    galloper remove p.conf d5
    holds '[.backends[].name] == ["d1", "d2", "d3", "d4", "d6", "d7", "d8"] and .state == "healthy"'
    up
    survives_losing d1 d3
}

@test "replace and convert survive kill -9, and the next mount finishes them" {
    filled_pool 7
    mkdir new
    for change in "replace m d1 new" "convert m --code rs:4,3"; do
        galloper set m repair_rate=3M
        # shellcheck disable=SC2086
        galloper $change 3>&- &
        eventually holds '.work[0].done_bytes > 0'
        crash
        galloper set p.conf repair_rate=0
        up_watched
        eventually is_settled
        eventually holds '[.backends[].name] == ["d1", "d2", "d3", "d4", "d5", "d6", "d7"]'
    done
    holds '.tolerance == 3 and (.backends[0].path | endswith("/new"))'
    survives_losing d2 d3 d4
}

@test "convert changes the code and the weights under load, and leaves the files' times alone" {
    filled_pool 7 --code rs:6,1
    times=$(stat -c '%y %z' m/big)
    start_load
    galloper convert m --code galloper:4,2,1 --weights 5,2,2,5,2,2,2
    stop_load
    holds '.code == "galloper:4,2,1" and .tolerance == 2'
    holds '.backends[0].original_bytes / .backends[1].original_bytes | . > 2.45 and . < 2.55'
    down
    galloper convert p.conf --weights 1,1,1,1,1,1,1
    up
    holds '[.backends[].original_bytes] | min / max > 0.9' # The last shard of each segment has its padding.
    [ "$(stat -c '%y %z' m/big)" = "$times" ]
    survives_losing d1 d2
}

@test "an impossible request is refused before it starts" {
    small_disks 4 32M
    create --code rs:3,1
    mkdir tiny full x1 x2
    mount -t tmpfs -o size=4M tmpfs tiny
    touch full/file
    galloper create other.conf x1 x2
    up
    head -c 60M /dev/urandom | dd of=m/big bs=1M conv=fsync status=none
    before=$(fingerprint p.conf tiny full x1)
    refused 1 "needs 7 backends" galloper convert m --code galloper:4,2,1
    refused 1 "would not fit" galloper convert m --code rs:1,3
    refused 1 "2 values for 4" galloper convert m --weights 1,2
    refused 1 "needs 4 working backends" galloper remove m d1
    refused 1 "not one of this pool's" galloper remove m d9
    refused 1 "no room" galloper replace m d1 tiny
    refused 1 "already a member" galloper replace m d1 d2
    refused 1 "not empty" galloper add m full
    refused 1 "already in a pool" galloper add m x1
    refused 1 "already in the config" galloper add m d1
    refused 1 "inside the pool" galloper add m m/inner
    refused 1 "galloper convert" galloper set m code=rs:2,2
    refused 1 "with its unit" galloper set m repair_rate=1M io_timeout=5
    refused 1 "d1.weight" galloper set m weight=5
    [ "$(fingerprint p.conf tiny full x1)" = "$before" ]
    galloper offline m d1
    refused 1 "cannot go on without d2" galloper offline m d2
    refused 1 "backends are away" galloper convert m --weights 1,2,3,4
}

@test "an offline backend is left alone, also across a remount, and online catches it up" {
    disks 7
    mkdir spare
    create --spare spare --set rebuild_after=0s
    noise 10M big
    up
    galloper offline m d2
    umount d2
    before=$(fingerprint disk2)
    plug 2
    cp big m/
    remount
    run -1 galloper repair m
    backend_is d2 offline
    backend_is spare spare
    [ "$(fingerprint disk2)" = "$before" ]
    galloper online m d2
    eventually state_is healthy
}

@test "a spare takes over from a missing backend, and a new disk in its place is the next spare" {
    disks 7
    mkdir spare
    create --set rebuild_after=1s
    noise 20M big
    up
    galloper add m spare --spare
    cp big m/
    sync m/big
    sleep 1
    unplug 4
    eventually backend_is spare online
    eventually state_is healthy
    rm -r disk4
    plug 4
    eventually backend_is d4 spare
    eventually grep -qzP '\[backend d4\][^[]*spare = yes' p.conf
    down
    unplug 1 2
    up
    cmp big m/big
}

@test "import writes a lost config again, from directories that have moved" {
    filled_pool 7 --weights 5,2,2,5,2,2,2 --set scrub_every=7d
    galloper set m d2.domain=shelf
    down
    mv p.conf lost.conf
    mkdir moved
    mv d? moved/
    refused 1 "already exists" galloper import lost.conf moved/*
    galloper import p.conf moved/d{7,6,5,4,3,2,1}
    sed "s|$WORK/d|$WORK/moved/d|" lost.conf | diff - p.conf
    up
    survives_losing moved/d1 moved/d2
}

@test "a config written by hand, or saved by Windows, makes and opens the same pool" {
    mkdir "my disk" "disk #2" third
    cat >typed.conf <<'CONF'
  [POOL]
    Code = RS:2,1   # two and one
[backend one]
    path = my disk
[backend two]
    path = "disk #2"
[backend three]
    PATH: ./third/
CONF
    sed 's/$/\r/' typed.conf | iconv -t UTF-16 >p.conf
    galloper create p.conf
    up
    echo hello >m/file
    down
    # With no id, and other names: the labels decide.
    sed 's/backend one/backend first/' typed.conf >p.conf
    up
    [ "$(cat m/file)" = hello ]
    holds '.state == "healthy" and [.backends[].name] == ["first", "two", "three"]'
}

@test "a config that names another code is pointed out, and re-codes nothing" {
    dirs 4
    create --code rs:2,2
    up
    noise 1M m/file
    down
    sed -i 's/rs:2,2/rs:3,1/' p.conf
    up 2>said
    grep -F "the pool's code is rs:2,2" said
    galloper set m repair_rate=1G
    galloper convert m --weights 1,2,1,2
    holds '.code == "rs:2,2" and .tolerance == 2'
    grep -F 'code = rs:2,2' p.conf
}

@test "a spare's weight keeps to the scale of the others" {
    dirs 3
    mkdir spare
    create --weights 200,200,200
    galloper add p.conf spare --spare
    galloper convert p.conf --weights 1,2,3
    [ "$(field '.backends[] | select(.name == "spare") | .weight == 2')" = true ]
}
