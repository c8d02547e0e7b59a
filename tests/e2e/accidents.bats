#!/usr/bin/env bats
# Accidents that users of such systems report, each with its right outcome.

load helpers

filled_pool() {
    disks 7
    create "$@"
    noise 20M big
    up_watched
    cp big m/
    sync m/big
    sleep 1
}

@test "an unmounted disk's bare mount point stays empty, also after a remount" {
    filled_pool --set rebuild_after=0s
    unplug 3
    cp big m/second
    remount
    cp big m/third
    run -1 galloper repair m
    down
    run -4 galloper fsck -y p.conf
    [ -z "$(ls -A d3)" ]
    backend_is d3 missing
}

@test "disks at each other's paths are found by label, and a stranger is named and untouched" {
    filled_pool
    down
    mkdir x1 x2
    galloper create other.conf x1 x2
    unplug 1 2 3
    mount --bind disk2 d1
    mount --bind disk3 d2
    mount --bind x1 d3
    stranger=$(fingerprint x1)
    shards=$(fingerprint disk[23]/*/shards)
    up
    cmp big m/big
    run -1 galloper repair m --json
    holds '.backends[] | select(.name == "d2") | .state == "online" and (.path | endswith("/d1"))'
    holds '[.backends[] | select(.state == "foreign") | (.path | endswith("/d3")) and (.note | contains("another pool"))] == [true]'
    unplug 3
    mount --bind disk1 d3
    eventually state_is healthy
    holds '.repaired.rebuilt_bytes == 0'
    [ "$(fingerprint x1)" = "$stranger" ]
    [ "$(fingerprint disk[23]/*/shards)" = "$shards" ]
}

@test "a second copy of a member is foreign, and does not count twice" {
    filled_pool
    down
    rm -r d2/*
    cp -a d1/* d2/
    copy=$(fingerprint d2)
    up
    holds '.backends[1] | .state == "foreign" and (.note | contains("second copy"))'
    cp big m/more
    down
    [ "$(fingerprint d2)" = "$copy" ]
}

@test "a disk that returns brings nothing old back, gets what it missed, and loses what died" {
    filled_pool
    for name in deleted rewritten renamed; do
        head -c 8M /dev/urandom | dd of=m/$name bs=1M iflag=fullblock conv=fsync status=none
    done
    sleep 1
    kept=$(shard_files disk4 | head -1)
    identity=$(stat -c '%i %z' "$kept")
    unplug 4
    rm m/deleted
    head -c 4M big >m/rewritten
    mv m/renamed m/moved
    remount
    plug 4
    eventually state_is healthy
    holds '.repaired.rebuilt_bytes < 1100000'
    down
    [ "$(stat -c '%i %z' "$kept")" = "$identity" ]
    [ "$(shard_files disk4 | wc -l)" = "$(shard_files disk1 | wc -l)" ]
    unplug 1 2 3 5 6 7
    up -o ro
    [ "$(echo m/*)" = "m/big m/moved m/rewritten" ]
}

@test "halves of a 2+2 pool are read-only alone, and if both are forced the reunion stops" {
    disks 4
    create --code rs:2,2
    force_half() {
        unplug "$2" "$3"
        up
        run ! touch "m/$1"
        remount -o degraded
        noise 1M "$1"
        cp "$1" m/
        down
        plug "$2"
        plug "$3"
    }
    force_half left 3 4
    force_half right 1 2
    before=$(fingerprint d?)
    refused 1 "have diverged" up
    run -3 galloper status p.conf
    holds '[.backends[].state] | sort == ["diverged", "diverged", "online", "online"]'
    run -4 galloper fsck -y p.conf
    galloper extract p.conf saved --from d3
    cmp right saved/right
    [ "$(fingerprint d?)" = "$before" ]
    run -1 galloper fsck -y --keep "$WORK/d1" p.conf
    [[ $output == *"Kept the history '$WORK/d1'"* ]]
    fsck_is_clean
    up
    [ "$(ls m)" = left ]
    cmp left m/left
}

@test "a rebuild that meets a lost range and is killed resumes, repairs all else, and lists the path" {
    dirs 7
    create --set repair_rate=2M
    up
    for name in a b c d e f; do
        noise 8M $name
        dd if=$name of=m/$name bs=1M conv=fsync status=none
    done
    down
    rm -r d1/*
    for backend in d2 d3; do
        dd if=/dev/zero of="$(shard_files $backend | sed -n 2p)" bs=1M count=2 conv=notrunc status=none
    done
    up_watched
    eventually holds '.work[0].done_bytes > 3000000'
    crash
    galloper set p.conf repair_rate=0
    run -1 --separate-stderr galloper repair p.conf --json
    [ "$(jq -c '[.lost_files[].path]' <<<"$output")" = '["/b"]' ]
    run -4 galloper fsck p.conf --json
    readable_from=$(jq '.lost_files[0].ranges[-1] | .offset + .length' <<<"$output")
    rm -r d4/* d5/*
    run -1 galloper extract p.conf saved
    for name in a c d e f; do
        cmp $name saved/$name
    done
    cmp -i "$readable_from" b saved/b
    run -1 galloper fsck -y --accept-loss p.conf
    fsck_is_clean
    up
    cmp m/b saved/b
}

@test "one surviving backend lists the whole tree, and its own plain bytes still read" {
    filled_pool
    cp -a /usr/include/linux m/
    down
    unplug 2 3 4 5 6 7
    up
    diff <(cd /usr/include && find linux | sort) <(cd m && find linux | sort)
    cmp -n 2M big m/big
    run ! cmp big m/big
    run -3 galloper status m
}

@test "a majority that could store no data mounts read-only and says why, unless it is forced" {
    filled_pool
    down
    unplug 1 2 7
    [[ $(up 2>&1) == *"mounting read-only: too few backends"* ]]
    run ! truncate -s 0 m/big
    holds .read_only
    remount -o degraded
    mkdir m/forced
    down
    plug 1
    up
    cmp big m/big
    cp big m/more
}

@test "extract copies everything, or some paths, with their attributes, and writes nothing to the pool" {
    filled_pool
    cp -a /usr/include/linux m/
    ln m/big m/linux/hard
    ln -s ../big m/linux/soft
    setfattr -n user.note -v kept m/big
    chown 12:34 m/big
    rsync -aHX m/ expected/
    down
    unplug 1 2
    before=$(fingerprint disk?)
    galloper extract p.conf all
    rsync -aHX --checksum --dry-run --itemize-changes expected/ all/ >differences
    run -1 grep -v ' \./$' differences
    galloper extract p.conf some /linux/fs.h linux/can
    [ "$(echo some/linux/*)" = "some/linux/can some/linux/fs.h" ]
    echo mine >some/linux/fs.h
    refused 1 "File exists" galloper extract p.conf some linux/fs.h
    refused 1 "No such file" galloper extract p.conf some absent
    [ "$(cat some/linux/fs.h)" = mine ]
    [ "$(fingerprint disk?)" = "$before" ]
}

@test "when too many disks vanish during appends, fsync fails, and afterwards every acknowledged line is there" {
    filled_pool
    append() {
        echo "$1" | dd of=m/lines oflag=append conv=notrunc,fsync status=none && echo "$1" >>acknowledged
    }
    for i in 1 2 3; do
        append $i
    done
    umount -l d1 d2 d3 d4
    run ! append 4
    run ! append 5
    run -3 galloper status m
    refused 1 "would lose" galloper unmount m
    for i in 1 2 3 4; do
        plug $i
    done
    eventually append 6
    eventually state_is healthy
    crash
    up
    [ "$(grep -cxFf acknowledged m/lines)" = "$(wc -l <acknowledged)" ]
}

@test "journal copies that are cut short, have junk appended or a bit flipped are healed by a mount" {
    filled_pool
    for i in 1 2 3 4 5; do
        echo $i | dd of=m/$i conv=fsync status=none
    done
    crash
    newest_log() {
        find "$1" -name '*.log' | sort | tail -1
    }
    truncate -s -300 "$(newest_log d1)"
    head -c 5000 /dev/urandom >>"$(newest_log d2)"
    flip "$(newest_log d3)" 200
    up
    [ "$(cat m/[1-5] | tr -d '\n')" = 12345 ]
    down
    fsck_is_clean
}

@test "scrub finds rot that no read would meet, and heals it" {
    filled_pool
    for backend in d1 d4 d7; do
        shard=$(shard_files $backend | head -1)
        flip "$shard" $(($(stat -c %s "$shard") - 20000 - 5000 * ${backend#d}))
    done
    flip d2/*/label 20
    galloper scrub m --json >out
    jq -e '[.problems[] | .code] | sort == ["label-damaged", "shard-corrupt", "shard-corrupt", "shard-corrupt"]' out
    holds '[.backends[].checksum_errors] == [1, 0, 0, 1, 0, 0, 1]'
    galloper scrub m --json | jq -e '.problems == [] and .lost_files == []'
    down
    fsck_is_clean
}

@test "another host is refused while this one has the pool, and fences it off with takeover" {
    filled_pool
    mkdir m2
    elsewhere() {
        unshare --mount --uts bash -ec "hostname other; mount -t tmpfs -o mode=1777 tmpfs /run/lock; $1"
    }
    refused 1 "takeover" elsewhere 'galloper mount p.conf m2'
    refused 1 "--takeover" elsewhere 'galloper repair p.conf'
    elsewhere 'galloper mount p.conf m2 -o takeover; echo theirs >m2/file; galloper unmount m2'
    run ! dd if=big of=m/ours conv=fsync bs=1M
    run -3 galloper status m
    [[ $output == *"taken this pool over"* && $output != *" away"* ]]
    run galloper unmount --force m
    up
    [ "$(echo m/*)" = "m/big m/file" ]
}

@test "an idle pool, which reads none of its disks, still sees a knock, a bad label and a disk that shuts down" {
    image d1 100M mkfs.ext4 -q
    image d2 300M mkfs.xfs -q
    image d3 128M mkfs.btrfs -q
    galloper create p.conf d?
    up_watched
    reads_nothing() {
        local counters=/proc/${daemon:?}/io before
        before=$(grep ^rchar "$counters")
        sleep 2.5
        [ "$(grep ^rchar "$counters")" = "$before" ]
    }
    answered() {
        [ "$(tail -c 16 "$1")" = "$2" ]
    }
    eventually reads_nothing
    for note in d?/galloper-*/owner/*.live; do
        printf 'a 16-letter word' | dd of="$note" bs=1 seek=144 conv=notrunc status=none
        eventually answered "$note" 'a 16-letter word'
    done
    eventually reads_nothing
    for label in d?/galloper-*/label; do
        cp "$label" intact
        flip "$label" 20
        eventually cmp -s "$label" intact
    done
    eventually reads_nothing
    for n in 1 2; do
        xfs_io -x -c shutdown d$n
        eventually backend_is d$n faulted
    done
}
