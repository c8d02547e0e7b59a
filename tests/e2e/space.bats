#!/usr/bin/env bats
# Filling the pool, and getting the space back.

load helpers

available() {
    df -B1 --output=avail m | tail -1
}

@test "eight writers fill the pool as df said, get ENOSPC, lose nothing, and the space comes back" {
    small_disks 7 48M
    create
    noise 200M source
    up_watched
    promised=$(available)
    writers=()
    for i in 1 2 3 4 5 6 7 8; do
        dd if=source of=m/$i bs=256K 2>error$i &
        writers+=($!)
    done
    wait "${writers[@]}" || true
    [ "$(grep -l "No space left" error? | wc -l)" = 8 ]
    written=$(stat -c %s m/? | paste -sd+)
    ((written > promised * 95 / 100 && written < promised * 105 / 100))
    remount
    state_is healthy
    [ $(($(stat -c %s m/? | paste -sd+))) = $((written)) ]
    for i in 1 2 3 4 5 6 7 8; do
        cmp -n "$(stat -c %s m/$i)" source m/$i
    done
    freed=$(($(stat -c %s m/[1-4] | paste -sd+)))
    rm m/[1-4]
    head -c $((freed * 9 / 10)) source >m/next
    rm m/*
    recovered() {
        (($(available) > promised * 97 / 100))
    }
    eventually recovered
}

@test "a backend that an outside file fills is not faulted, and rm still works" {
    small_disks 7 48M
    create --code galloper:4,2,1
    noise 30M source
    up
    cp source m/old
    sync m/old
    run ! dd if=/dev/zero of=d3/outside bs=64K
    remount
    run ! cp source m/new
    [[ $output == *"No space left"* ]]
    state_is healthy
    rm m/old
    head -c 15M source >m/new
    rm d3/outside
    cp source m/newer
    remount
    cmp source m/newer
    holds '.state == "healthy" and ([.backends[].io_errors] | add == 0)'
}

@test "with auto, writes go on around it, as well protected as before" {
    small_disks 7 48M
    create
    noise 60M source
    up
    run ! dd if=/dev/zero of=d3/outside bs=64K
    remount
    cp source m/new
    remount
    cmp source m/new
    holds '.state == "healthy" and .tolerance == 2 and .code == "galloper:4,0,2" and .backends[2].short_of == "space"'
}

@test "df is right for backends that share a device" {
    mkdir shared
    mount -t tmpfs -o size=200M tmpfs shared
    mkdir shared/{1,2,3,4,5}
    galloper create p.conf shared/?
    up
    promised=$(available)
    run ! dd if=/dev/zero of=m/fill bs=1M
    written=$(stat -c %s m/fill)
    ((written > promised * 95 / 100 && written < promised * 105 / 100))
    down
}

@test "after one file is rewritten thousands of times, usage returns by itself" {
    dirs 7
    create
    empty=$(du -sb d? | cut -f1 | paste -sd+)
    up
    fio --name=churn --filename=m/file --size=32M --rw=write --bs=1M --output=/dev/null
    fio --name=churn --filename=m/file --size=32M --io_size=128M --norandommap --rw=randwrite --bs=16k \
        --fsync=64 --output=/dev/null
    for ((i = 0; i < 2000; i++)); do
        printf '%20000s' $i >m/small
    done
    sum=$(cksum <m/file)
    settled() {
        (($(du -sb d? 2>/dev/null | cut -f1 | paste -sd+) - (empty) < 32 * 1048576 * 175 * 13 / 1000))
    }
    eventually settled
    remount
    [ "$(cksum <m/file)" = "$sum" ]
}
