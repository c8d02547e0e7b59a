#!/usr/bin/env bats
# Storing real data, losing backends, and getting them back.

load helpers

same_tree() {
    diff -r --no-dereference /usr/include m/include
}

@test "a real tree and a large file read back with each of the 21 pairs of backends absent" {
    disks 7
    create --weights 5,2,2,5,2,2,2
    noise 100M big
    up
    cp -a /usr/include big m/
    same_tree
    down
    tar -C /usr -c --sort=name include | cksum >expected
    for ((a = 1; a <= 7; a++)); do
        for ((b = a + 1; b <= 7; b++)); do
            unplug $a $b
            # Sanitizers make each pass several times as long, so they get the first two pairs.
            ((a == 1 && b <= 3)) || PATH=$GALLOPER_PLAIN_BUILD:$PATH
            up -o noatime
            cmp big m/big
            tar -C m -c --sort=name include | cksum | cmp - expected
            state_is degraded
            down
            plug $a
            plug $b
        done
    done
    up
    eventually state_is healthy
    down
    fsck_is_clean
}

@test "each backend holds plain bytes in proportion to its weight" {
    dirs 7
    create --weights 5,2,2,5,2,2,2
    up
    yes "a plain line" | head -c 100M >m/text
    down
    # A writer that stalls ends a segment early, and each one more may pad its twenty cells by a block.
    # shellcheck disable=SC2016
    holds '([.segments - 5, 0] | max * 20 * 4096) as $padding |
        [.backends[] | (.original_bytes - .weight * 5242880 | fabs) < .weight * 52429 + $padding] | all'
    # Parity of such text is seldom the text itself.
    [ "$(shard_files d1 | xargs cat | grep -ac '^a plain line$')" -gt $((25 * 1048576 * 99 / 100 / 13)) ]
}

@test "backends are unmounted under an idle pool, rebuilt on blank disks, and two others can then go" {
    disks 7
    create
    noise 70M big
    up_watched
    cp -a /usr/include/linux big m/
    sync m/big
    sleep 2
    unplug 1 5
    same big m/big
    cp big m/while-degraded
    sync m/while-degraded
    eventually backend_is d1 missing
    [ -z "$(find d1 d5 -mindepth 1)" ]
    rm -r disk1 disk5
    plug 1
    plug 5
    eventually state_is healthy
    [ "$(field .tolerance)" = 2 ]
    down
    fsck_is_clean
    unplug 2 3
    up
    cmp big m/big
    cmp big m/while-degraded
    diff -r /usr/include/linux m/linux
}

@test "a backend whose contents or whose directory are deleted is rebuilt with no command" {
    dirs 7
    create --set rebuild_after=1s
    noise 40M big
    up_watched
    cp big m/
    sync m/big
    sleep 1
    rm -r d2/* d6
    same big m/big
    eventually test -d d6
    eventually state_is healthy
    down
    fsck_is_clean
    rm -r d1/* d3/*
    up -o ro
    cmp big m/big
}

@test "repair rebuilds one backend from its group alone, and counts what it read" {
    dirs 7
    create
    noise 64M big
    up
    cp big m/
    down
    rm -r d1/*
    # Whatever it read from the others would fail its checksums, and be counted.
    shard_files d4 d5 d6 d7 | while read -r shard; do
        dd if=/dev/zero of="$shard" bs=4096 count=$(($(stat -c %s "$shard") / 4096)) conv=notrunc status=none
    done
    galloper repair p.conf --json >out
    jq -e '.rebuilt_bytes > 16777216 and .read_bytes / .rebuilt_bytes < 2.001 and .transferred_bytes == .read_bytes and .lost_files == []' out
    holds '[.backends[].checksum_errors] | add == 0'
}

@test "fsck finds missing and corrupt shards and journal copies, and -y rebuilds them" {
    dirs 7
    create
    noise 10M big
    up
    cp big m/
    down
    rm "$(shard_files d1 | head -1)"
    flip "$(shard_files d5 | head -1)" 70000
    flip "$(find d3 -name '*.checkpoint')" 25
    rm -r d4/*/journal
    before=$(fingerprint d?)
    run -4 galloper fsck p.conf --json
    [ "$(jq -c '[.problems[] | [.backend, .code]] | sort' <<<"$output")" = \
        '[["d1","shard-missing"],["d3","journal-damaged"],["d4","journal-behind"],["d5","shard-corrupt"]]' ]
    [ "$(fingerprint d?)" = "$before" ]
    run -1 galloper fsck -y p.conf
    fsck_is_clean
    rm -r d2/* d6/*
    up -o ro
    cmp big m/big
}

@test "the smallest pool mirrors, and says what it needs to go on alone" {
    dirs 2
    create
    up
    echo one >m/file
    down
    rm -r d1/*
    run -0 up
    [[ $output == *read-only*degraded* ]]
    run ! touch m/other
    remount -o degraded
    echo two >>m/file
    eventually state_is healthy
    remount
    [ "$(cat m/file)" = $'one\ntwo' ]
}
