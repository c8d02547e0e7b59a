#!/usr/bin/env bats
# Real filesystems that run out: of bytes, of inodes, and of room for the journal.

load helpers
load servers

create_on() {
    galloper create p.conf "$@" >>log 2>&1
}

fill() {
    run ! dd if=/dev/urandom "of=$1" bs=256K
    sync -f "$1" || true
}

# Full as it is, it mounts for writing, says what is short, and can be emptied and used again.
can_be_emptied() {
    down
    up
    holds '.read_only == false and .low_space and .short_of != null and (.action | test("low|free some"))'
    rm m/*
    noise 8M again
    cp again m/
    remount
    cmp again m/again
    galloper repair m
    down
    fsck_is_clean
}

filled_by_the_pool_and_by_another() {
    noise 12M kept
    up
    cp kept m/
    fill m/fill
    can_be_emptied
    up
    cp kept m/
    sync m/kept
    for directory in "$@"; do
        fill "$directory/outside"
        run ! dd if=/dev/urandom "of=$directory/crumbs" bs=4K oflag=sync
    done
    remount
    cmp kept m/kept
    run ! dd if=/dev/urandom of=m/more bs=1M count=64 conv=fsync
    [[ $output == *"No space left"* ]]
    can_be_emptied
}

@test "disks with few inodes fill with small files, and status names what is short" {
    for n in 1 2 3; do
        image d$n 256M mkfs.ext4 -q -m 0 -T largefile4
    done
    create_on d?
    noise 2500000 file
    up
    promised=$(df -B1 --output=avail m | tail -1)
    for ((n = 0; n < 1000; n++)); do
        dd if=file of=m/$n bs=2500000 conv=fsync status=none || break
    done
    echo "# $n files, of $((promised / 2500000)) promised" >&3
    ((n * 2500000 > promised * 90 / 100 && promised > 360 * 1048576))
    cmp file m/0
    can_be_emptied
    # Another program takes the inodes.
    up
    for n in 1 2 3; do
        run ! touch d$n/{1..200}
    done
    eventually holds '.short_of == "inodes" and (.action | test("inodes are low on d1, d2, d3"))'
    can_be_emptied
}

punch_until_refused() {
    python3 -c "import ctypes, errno, os, sys
call = ctypes.CDLL(None, use_errno=True).fallocate
file = os.open('m/fill', os.O_RDWR)
for n in range(100000):
    if call(file, 3, ctypes.c_long(1 + 2 * n), ctypes.c_long(1)):
        sys.exit(ctypes.get_errno() != errno.ENOSPC)
sys.exit(1)"
}

@test "holes that would eat the reserve are refused, and low-space fires" {
    small_disks 3 32M
    printf '#!/bin/sh\nenv >>%s/events\n' "$WORK" >hook
    chmod +x hook
    create --set "on_event=$WORK/hook"
    up
    fill m/fill
    punch_until_refused
    eventually grep -q low-space events
    [ "$(df --output=iavail m | tail -1)" -lt 100 ]
    chmod 600 m/fill
    can_be_emptied
}

@test "a file of very many extents can be truncated when the journal has no room to grow" {
    small_disks 3 16M
    create
    up
    fill m/fill
    punch_until_refused
    head -c 5000 m/fill >kept
    truncate -s 5000 m/fill
    noise 8M again
    cp again m/
    remount
    cmp kept m/fill
    down
    fsck_is_clean
}

@test "df -i says how many files fit" {
    small_disks 3 8M
    create
    up
    promised=$(df --output=iavail m | tail -1)
    run ! sh -c 'cd m; seq 100000 | xargs touch 2>&1 | head -1 | grep -v "No space left"'
    made=$(find m -type f | wc -l)
    echo "# $made files, of $promised promised" >&3
    ((made > promised * 8 / 10 && made < promised * 15 / 10))
    find m -type f ! -name 1 -delete
    fill m/fill
    can_be_emptied
}

@test "a pool whose journal has eaten its reserve, to the last block, is freed" {
    small_disks 3 32M
    create --code galloper:2,0,1
    up
    dd if=/dev/urandom of=m/fill bs=1M count=20 status=none
    run ! punch_until_refused
    # A new log, whose last block has room for a few records.
    remount
    down
    for n in 1 2 3; do
        rm d$n/*/reserve.*
        truncate -s 0 d$n/*/reserve
        run ! dd if=/dev/zero of=d$n/outside bs=4K
    done
    up
    can_be_emptied
}

@test "full ext4" {
    for n in 1 2 3; do
        image d$n 48M mkfs.ext4 -q
    done
    create_on d?
    filled_by_the_pool_and_by_another d?
}

@test "full btrfs" {
    for n in 1 2 3; do
        image d$n 128M mkfs.btrfs -q
    done
    create_on d?
    filled_by_the_pool_and_by_another d?
}

@test "full XFS" {
    for n in 1 2; do
        image d$n 300M mkfs.xfs -q
    done
    create_on d?
    filled_by_the_pool_and_by_another d?
}

@test "full sshfs, which calls that EPERM" {
    start_network
    for n in 1 2 3; do
        image remote$n 40M mkfs.ext4 -q -m 0
    done
    start_server 1
    for n in 1 2 3; do
        mount_server 1 remote$n d$n
    done
    create_on d?
    run ! grep 'shares a device' log
    filled_by_the_pool_and_by_another remote?
}

warned_and_df_is_true() {
    grep -q 'warning: .* shares a device with .* 3 backends' log
    up
    holds '.backends[0].shares_space_with != null'
    promised=$(df -B1 --output=avail m | tail -1)
    fill m/fill
    written=$(stat -c %s m/fill)
    ((written > promised * 90 / 100 && written < promised * 110 / 100))
    can_be_emptied
}

@test "three subvolumes of one btrfs get a warning and a true df" {
    image one 256M mkfs.btrfs -q
    for n in 1 2 3; do
        btrfs -q subvolume create one/$n
    done
    create_on one/?
    warned_and_df_is_true
}

@test "so do three sshfs mounts of one filesystem" {
    start_network
    image one 96M mkfs.ext4 -q -m 0
    start_server 1
    for n in 1 2 3; do
        mount_server 1 one/$n d$n
    done
    create_on d?
    warned_and_df_is_true
}

@test "the daemon runs with 512 MiB of data" {
    dirs 7
    create
    noise 100M file
    # A sanitizer maps far more than that.
    prlimit --data=$((512 << 20)) "$GALLOPER_PLAIN_BUILD/galloper" mount p.conf m
    cp file m/
    same file m/file
    down
}
