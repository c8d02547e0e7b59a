#!/usr/bin/env bats
# `code = auto`: disks of mixed sizes, growth, and what create says of capacity.

load helpers

# disk N MIB
disk() {
    mkdir "d$1"
    mount -t tmpfs -o "size=$2M" tmpfs "d$1"
}

sized() {
    local n=0 size
    for size in "$@"; do
        disk $((++n)) "$size"
    done
}

available() {
    echo $(($(df -B1 --output=avail m | tail -1) >> 20))
}

# fills_to MIB: the pool takes 90% of that, with what it has, and as much as df said.
fills_to() {
    local promised held
    promised=$(($(df -B1 --output=size m | tail -1) >> 20))
    run ! dd if=/dev/zero of=m/fill bs=1M
    [[ $output == *"No space left"* ]]
    held=$(($(du -sb m | cut -f1) >> 20))
    echo "# $held MiB of $1; df said $promised" >&3
    ((held * 10 >= $1 * 9 && held * 100 > promised * 95 && held * 100 < promised * 105))
}

@test "200, 400 and 800 MiB hold 90% of 600, and survive any one" {
    sized 200 400 800
    create
    grep -qx 'code = auto' p.conf
    grep -qx 'survive = 1' p.conf
    noise 40M file
    up
    cp file m/
    fills_to 600
    down
    for n in 1 2 3; do
        mount -t tmpfs tmpfs d$n
        up -o ro
        cmp file m/file
        cmp -n "$(stat -c %s m/fill)" /dev/zero m/fill
        down
        umount d$n
    done
    fsck_is_clean
}

@test "200, 200, 400, 600 and 800 hold 90% of 800, and after a convert so does a named code's pool" {
    sized 200 200 400 600 800
    create --code galloper:3,0,2
    noise 300M file
    up
    cp file m/
    holds '.survive == null'
    galloper convert m --code auto
    grep -qx 'survive = 2' p.conf
    fills_to 800
    holds '.survive == 2 and .tolerance == 2'
    same file m/file
    rm m/fill
    galloper convert m --code rs:3,2
    run ! grep survive p.conf
    same file m/file
}

@test "two disks that hold 200 MiB, and two more, hold 90% of 900 with no other command" {
    sized 300 300
    create
    noise 200M file
    up
    cp file m/
    for n in 3 4; do
        disk $n 300
        galloper add m d$n
    done
    fills_to 900
    same file m/file
}

@test "from two disks to twelve, capacity follows and protection never drops; and back to nine" {
    sized 80 80
    create
    noise 50M file
    up
    for ((n = 3; n <= 12; n++)); do
        cp file m/$n
        disk $n 80
        before=$(available)
        galloper add m d$n
        holds '.tolerance == 1'
        for _ in {1..20}; do
            (($(available) > before + 60))
        done
        holds "(.action // \"\" | test(\"convert .* --survive 2\")) == ($n >= 5) or .low_space"
    done
    eventually holds '.work == []'
    fills_to $((11 * 80))
    rm m/fill m/{3,4,5}
    galloper convert m --survive 2
    holds '.tolerance == 2 and .survive == 2 and .action == null'
    for n in 1 12 6; do
        galloper remove m d$n
    done
    holds '.tolerance == 2 and .state == "healthy" and (.backends | length == 9)'
    remount
    for n in {6..12}; do
        cmp file "m/$n"
    done
    down
    rm p.conf
    galloper import p.conf d{2,3,4,5,7,8,9,10,11}
    grep -qx 'code = auto' p.conf
    grep -qx 'survive = 2' p.conf
    fsck_is_clean
}

@test "any backend can be removed, and a spare that is too small is made up for" {
    sized 100 100 100 100
    disk 5 32
    galloper create p.conf d{1..4} --spare d5 --set rebuild_after=1s
    noise 120M file
    up
    cp file m/
    sync m/file
    unplug 2
    eventually holds '.state == "healthy" and .tolerance == 1 and any(.backends[]; .name == "d5" and .state == "online")'
    truncate -s 40M file m/file
    galloper remove m d1
    same file m/file
    down
    fsck_is_clean
}

@test "add warns if a new domain makes the pool hold less, and df follows an add at once" {
    sized 64 64 64 64
    create --set d1.domain=a --set d2.domain=a --set d3.domain=a --set d4.domain=a
    up
    disk 5 32
    refused 0 "holds less" galloper add m d5
    galloper remove m d5
    galloper set m d{1..4}.domain=
    run ! dd if=/dev/zero of=m/fill bs=1M
    galloper set m repair_rate=1K
    disk 6 64
    galloper add m d6
    # At that rate only one segment is coded again, and df may catch it halfway.
    eventually holds '.available_bytes > 45 * 1048576 and any(.work[]; .kind == "balance")'
}

@test "create prints the capacity and what would give more, and a dry run changes nothing" {
    sized 1024 1024 1024 1024 1024 1024 1024
    before=$(fingerprint .)
    run -0 galloper create p.conf d? --dry-run
    [ "$(fingerprint .)" = "$before" ]
    [[ $output == *"galloper:4,2,1"*"capacity is 3.8"*"--code galloper:5,0,2 it would hold 4."[89]*"repair"* ]]
    planned=$(grep -e capacity -e With <<<"$output")
    run -0 galloper create p.conf d?
    [ "$(grep -e capacity -e With <<<"$output")" = "$planned" ]
    [[ $output != *warning* ]]
    holds '.code == "galloper:4,2,1" and .available_bytes / 1073741824 > 3.8'
    refused 1 "already" galloper create q.conf d? --dry-run
}

@test "create warns of a mount point whose disk was forgotten" {
    sized 64 64
    mkdir d3
    run -0 galloper create p.conf d? --dry-run
    [[ $output == *"warning: $WORK/d3 looks like a mount point"* && $output != *"d1 looks"* ]]
}

@test "a tolerance that cannot be had is refused" {
    dirs 3
    refused 1 "at least 4 directories" galloper create p.conf d? --survive 3
    refused 1 "from 1 to 8" galloper create p.conf d? --survive 0
    refused 1 "its own tolerance" galloper create p.conf d? --survive 1 --code rs:2,1
    create --survive 2
    refused 1 "needs 4 backends" galloper convert p.conf --survive 3
    refused 1 "convert --survive" galloper set p.conf survive=1
    refused 1 "needs 3 working backends" galloper remove p.conf d1
    holds '.survive == 2 and .tolerance == 2'
}
