#!/usr/bin/env bats
# shellcheck disable=SC2016 # Scripts in single quotes are for another shell.
# What an owner types and reads every day.

load helpers

widest() {
    tr -d '\r' | sed 's/\x1b\[[0-9;]*m//g' | wc -L
}

# on_terminal COLUMNS COMMAND
on_terminal() {
    TERM=xterm script -qec "stty cols $1; unset COLUMNS; $2" /dev/null
}

# Two files lose bytes, and a third does not.
damaged_pool() {
    dirs 3
    create
    up
    noise 3M a
    cp a m/a
    ln m/a 'm/a again'
    down
    shard_files d1 d2 | xargs rm
    up
    cp a m/whole
    down
}

@test "status with no operand has a line for each pool, and exits with the worst state" {
    [[ $(galloper status) == "No pool is mounted"* ]]
    disks 3
    mkdir x1 x2 other bound
    create
    galloper create other.conf x1 x2 2>>log
    up_watched
    galloper mount other.conf other
    mount --bind other bound
    run -0 galloper status
    [[ ${#lines[@]} == 2 && ${lines[0]} == "healthy "*"$WORK/m: "* && ${lines[1]} == "healthy "*"$WORK/other: "* ]]
    noise 1M m/file
    sync m/file
    unplug 1
    run -1 galloper status
    [[ ${lines[0]} == degraded* ]]
    run -1 galloper status --prometheus
    promtool check metrics <<<"$output"
    [ "$(grep -c ^galloper_tolerance <<<"$output")" = 2 ]
    unplug 2
    run -3 galloper status --json
    [ "$(jq -c '[.pools[].state]' <<<"$output")" = '["failed","healthy"]' ]
    kill -9 "${daemon:?}"
    wait "$daemon" || true
    run -4 galloper status
    [[ ${#lines[@]} == 2 && ${lines[0]} == unknown*"has died"* ]]
    umount -i bound
    galloper umount other
    run ! mountpoint -q other
}

@test "status, explain, create and help fit the terminal, and a command that is wrapped still runs" {
    disks 7
    create
    up
    noise 5M m/file
    sync m/file
    unplug 1 2
    mkdir x1 x2
    for columns in 60 80 100; do
        for command in 'status m' status 'explain beehive:3,5,6,2' 'explain z-xor:4,2' 'create --dry-run x.conf x1 x2 2>>log'; do
            width=$(on_terminal $columns "galloper $command" </dev/null | widest)
            ((width > 40 && width <= columns))
        done
    done
    (($(galloper --help | widest) <= 80))
    for command in $(galloper --help | awk '/^  [a-z]/ && $1 != "galloper" { print $1 }'); do
        (($(galloper "$command" --help | widest) <= 80))
    done
    plug 1
    plug 2
    eventually state_is healthy
    galloper offline m d3
    eventually holds '.action | startswith("when the maintenance")'
    COLUMNS=50 galloper status m | sed -n '/^ *galloper online/,/[^\\]$/p' >advised
    grep '\\$' advised
    bash advised
    eventually state_is healthy
}

@test "status tells of scrubs, of every backend that is away, and of space only what there is" {
    disks 7
    create
    up
    noise 5M m/file
    galloper status m >said
    grep 'scrub: none yet' said
    grep "READS is a backend's share" said
    run ! grep reclaimable said
    galloper scrub m
    galloper status m | grep -F "scrub: the last ended on $(date -d "@$(field .last_scrub)" '+%F %R')"
    galloper offline m d5
    unplug 2
    holds '.action | test("bring back d2,.*maintenance of d5")'
    unplug 3 4
    holds '.suspended and (.action | test("d2, d3, d4, d5.*cannot be read"))'
    plug 3
    plug 4
    galloper online m d5
    eventually backend_is d5 online
    unplug 6
    eventually holds '.action | startswith("bring back d2, d6,")'
}

@test "checksum errors have an action, until they are cleared" {
    dirs 5
    create
    up
    noise 5M m/file
    sync m/file
    flip "$(shard_files d2 | head -1)" 100
    flip "$(shard_files d4 | head -1)" 100
    galloper scrub m
    holds '.action | test("d2, d4 had checksum errors.*galloper scrub.*galloper clear")'
    refused 1 "not one of this pool's backends" galloper clear m d9
    galloper clear m d2
    holds '[.backends[].checksum_errors] == [0, 0, 0, 1, 0]'
    down
    galloper clear p.conf
    holds '([.backends[].checksum_errors] | add) == 0 and .action == null'
}

@test "extract counts only what it saved, and files that lost bytes stay listed until clear" {
    damaged_pool
    run -4 galloper fsck p.conf --json
    lost=$(jq '[.lost_files[0].ranges[].length] | add' <<<"$output")
    run -1 galloper extract p.conf saved a
    [[ $output == *"Extracted 1 file, $(awk "BEGIN { printf \"%.2f\", 3 - $lost / 1048576 }") MiB."* ]]
    holds '.lost_files == []'
    run -1 galloper fsck -y --accept-loss p.conf
    listed() {
        holds "[.lost_files[] | [.path, .lost_bytes]] == [[\"/a\", $lost], [\"/a again\", $lost]]"
    }
    listed
    fsck_is_clean
    up
    rm 'm/a again'
    galloper clear m d1
    galloper convert m --code rs:2,1
    remount
    listed
    galloper status m >said
    grep -A2 '2 files lost bytes' said | grep '/a again'
    grep "galloper clear $WORK/m" said
    galloper status m --prometheus | grep -x 'galloper_lost_files{.*} 2'
    galloper clear m
    remount
    holds '.lost_files == [] and .action == null'
    cmp a m/whole
}

@test "a mirror says at create that it starts read-only on one disk, and status gives the way on" {
    disks 3
    [[ $(galloper create --dry-run p.conf d? 2>>log) != *read-only* ]]
    [[ $(galloper create p.conf d1 d2 --set wake_timeout=1s 2>>log) == *"read-only"*"-o degraded"* ]]
    unplug 2
    advised() {
        field .action | sed "s/.*: galloper/galloper/; s/MOUNTPOINT/m/" | bash
    }
    advised
    echo first >m/file
    remount
    run ! touch m/file
    advised
    echo second >>m/file
    galloper replace m d2 d3
    remount
    echo third >>m/file
    state_is healthy
    [ "$(xargs <m/file)" = "first second third" ]
}

@test "backends are named for what tells their paths apart, and go by their ids too" {
    mkdir -p {d1,d2,d3,d4,d5}/pool odd
    galloper create p.conf d{1,2,3}/pool odd --spare d4/pool 2>>log
    galloper add p.conf d5/pool 2>>log
    [ "$(field '[.backends[].name] | join(" ")')" = "d1 d2 d3 odd d4 d5" ]
    id=$(field '.backends[1].id')
    refused 1 "not one of this pool's backends" galloper remove p.conf "${id:0:3}"
    galloper offline p.conf "${id:0:8}"
    backend_is d2 offline
    galloper online p.conf "galloper-$id"
    galloper remove p.conf "$id"
    [ "$(field '[.backends[].name] | join(" ")')" = "d1 d3 odd d4 d5" ]
}

@test "measuring speeds leaves nothing after Ctrl-C, and nothing in the way after a kill" {
    dirs 3
    for signal in INT TERM KILL; do
        env --default-signal galloper create p.conf d? --weights auto 2>>log 3>&- &
        eventually test -e d3/galloper-speed-test.tmp
        kill -$signal $!
        status=0
        wait $! || status=$?
        [ "$(kill -l $status)" = $signal ]
        [ ! -e p.conf ]
        [[ $signal == KILL || -z $(find d? -mindepth 1) ]]
    done
    create
    [ -z "$(find d? -name '*.tmp')" ]
}

@test "destroy asks first, and erases this pool and nothing else" {
    dirs 4
    mkdir x1
    galloper create p.conf d1 d2 --spare d3 2>>log
    galloper create other.conf x1 d4 2>>log
    up
    noise 2M m/file
    refused 1 "unmount it first" galloper destroy p.conf --yes
    down
    echo mine >d1/notes
    cp -a d4/* d2/
    before=$(find d? -type f | sort | xargs cksum)
    grep -v '^id' p.conf >nameless.conf
    refused 1 "has no id" galloper destroy nameless.conf --yes
    refused 1 "add --yes" galloper destroy p.conf </dev/null
    run -1 on_terminal 80 'galloper destroy p.conf' <<<no
    [[ $output == *"its 1 file and 2.00 MiB"*"$WORK/d1"*"nothing was changed"* ]]
    [ "$(find d? -type f | sort | xargs cksum)" = "$before" ]
    rm d3/*/label
    on_terminal 80 'galloper destroy p.conf' <<<yes
    [ "$(find d1 d3 -mindepth 1)" = d1/notes ]
    diff -r d2 d4
    [ -e p.conf ]
    refused 1 "none of the backends holds this pool" galloper destroy p.conf --yes
}

@test "destroy does not call a pool erased while one of its backends has been moved" {
    dirs 3
    create
    mv d3 elsewhere
    run -1 galloper destroy p.conf --yes
    [[ $output == *"belongs at $WORK/d3 is somewhere else"* ]]
}

@test "destroy says which disks were away, and finishes later, even with no journal" {
    disks 3
    create
    up
    noise 2M m/file
    down
    unplug 2 3
    mkdir mine
    echo mine >mine/file
    mount --bind mine d1/*/owner
    run -1 galloper destroy p.conf --yes
    umount d1/*/owner
    [ -e mine/file ]
    plug 2
    run -1 galloper destroy p.conf --yes
    [[ $output == *"d3 is not mounted"* && -z $(ls -A d1)$(ls -A d2) ]]
    plug 3
    rm -r d?/*/journal
    galloper destroy p.conf --yes
    rm p.conf
    create
    state_is healthy
}
