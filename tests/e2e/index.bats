#!/usr/bin/env bats
# The index on real disks that rot, fail and fill.

load helpers

# A pool whose index is in i, with enough in it for some dozens of pages.
begin() {
    dirs 3
    mkdir -p i tree
    create --set "index_dir=$PWD/i"
    for n in $(seq 10); do
        mkdir "tree/$n"
        seq "$n" $((n + 99)) | (cd "tree/$n" && split -l 1 - a-rather-long-name-)
    done
}

fill_pool() {
    up
    cp -r tree m/
    down
}

# Also without the index, which shows what the backends were given.
is_whole() {
    diff -r tree m/tree
    down
    fsck_is_clean
    rm -f i/galloper-*
    up
    diff -r tree m/tree
}

@test "a flipped bit in the index harms no file, and status counts it" {
    begin
    fill_pool
    offset=$(grep -obUa a-rather-long-name-cc i/*.pages | cut -d: -f1)
    [ -n "$offset" ]
    for at in $offset; do
        flip i/*.pages "$at"
    done
    up
    diff -r tree m/tree
    holds '.index.errors == 1 and .state == "healthy" and (.action | test("index_dir"))'
    galloper status m --prometheus | grep -q '^galloper_index_errors_total{.*} 1$'
    galloper clear m
    holds '.index.errors == 0 and .action == null'
    is_whole
}

@test "an index that is cut short or wiped under a mounted pool harms no file" {
    begin
    fill_pool
    for harm in 'truncate -s 8K i/*.pages' 'shred -n 1 i/*.pages' 'rm i/*'; do
        up
        eval "$harm"
        echo "$harm" | tee tree/last >m/tree/last
        diff -r tree m/tree
        down
    done
    up
    is_whole
}

@test "an index_dir with little room, or none, costs only memory, and status warns" {
    mkdir i
    mount -t tmpfs -o size=50M tmpfs i
    begin
    fill_pool
    up
    holds '.index.low_space and .index.saved and .short_of == "index" and (.action | test("index_dir"))'
    run ! dd if=/dev/zero of=i/other bs=64K
    mv tree tree.old
    mv m/tree m/tree.old
    cp -r tree.old tree
    cp -r tree m/
    sync m
    galloper scrub m
    holds '.index.memory_bytes > 0 and .index.errors == 0'
    remount
    diff -r tree m/tree
    rm -r m/tree.old i/other
    is_whole
}

@test "the index works on a nearly full XFS, and after its disk is shut down" {
    truncate -s 400M image
    mkfs.xfs -q image
    mkdir i
    mount -o loop image i
    fallocate -l $(($(df --output=avail -B1 i | tail -n 1) - 80000000)) i/other
    begin
    fill_pool
    up
    holds '.index.low_space and .index.saved and .index.memory_bytes == 0'
    xfs_io -x -c shutdown i
    diff -r tree m/tree
    echo more | tee tree/more >m/tree/more
    holds '.index.errors > 0 and .index.trouble != null'
    down
    umount i
    up
    is_whole
}

@test "the index is private, and one that others could have written is not believed" {
    dirs 3
    create
    up
    echo secret >m/file
    down
    [ "$(stat -c %a /var/cache/galloper /var/cache/galloper/* | xargs)" = "700 600 600" ]
    for spoil in 'chmod 666' 'chown nobody'; do
        $spoil /var/cache/galloper/*
        flip /var/cache/galloper/*.pages 30
        up
        [ "$(cat m/file)" = secret ]
        holds '.index.errors == 0'
        down
        [ "$(stat -c %a:%U /var/cache/galloper/* | xargs)" = "600:root 600:root" ]
    done
    galloper destroy p.conf --yes
    [ -z "$(ls /var/cache/galloper)" ]
}

@test "a mount without an index shows its progress, and one with an index has none to show" {
    begin
    fill_pool
    run -0 env TERM=xterm script -qec 'galloper mount p.conf m && galloper unmount m' /dev/null </dev/null
    [[ $output != *%* ]]
    rm i/*
    run -0 env TERM=xterm script -qec 'galloper mount p.conf m && galloper unmount m' /dev/null </dev/null
    [[ $output == *"reading metadata"*%* ]]
}

@test "an index from before the pool was written without it is not believed" {
    begin
    fill_pool
    cp -a i older
    up
    rm -r {.,m}/tree/7
    mv m/tree/8 m/tree/7
    mv tree/8 tree/7
    down
    cp -a older/* i/
    up
    holds '.index.errors == 0'
    is_whole
}
