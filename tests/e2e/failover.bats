#!/usr/bin/env bats
# Pacemaker's agent, as "make install" puts it in place. tools/check-failover runs it in a real cluster.

load helpers
load container

AGENT=/usr/lib/ocf/resource.d/galloper/pool

setup_file() {
    lay_installation_over_usr
}

teardown_file() {
    lift_installation
}

# agent ACTION [PARAMETER=VALUE...]
agent() {
    local parameters=("config=$WORK/p.conf" "directory=$WORK/m" "${@:2}")
    env "${parameters[@]/#/OCF_RESKEY_}" $AGENT "$1" 3>&-
}

daemon() {
    pgrep -f "^galloper mount $WORK/p.conf"
}

is_stopped() {
    run -7 agent monitor
    run ! daemon
    run ! grep -F " $WORK/m " /proc/self/mounts
}

# A program that has the file m/held open, and has written a line to it.
hold() {
    (echo unsynced && exec sleep 600) >m/held 3>&- &
    own $!
    eventually test -s m/held
}

# elsewhere SCRIPT: as another machine, whose mount point is `there`.
elsewhere() {
    mkdir -p there etc
    printf '%032d\n' 2 >etc/machine-id
    unshare --mount --uts bash -ec "hostname other; mount -t overlay -o lowerdir=etc:/etc overlay /etc
        mount -t tmpfs -o mode=1777 tmpfs /run/lock; mount -t tmpfs tmpfs /var/cache; $1" 3>&-
}

@test "ocf-tester passes the agent" {
    dirs 3
    create
    ocf-tester -n pool -o "config=$WORK/p.conf" -o "directory=$WORK/new place/" -o options=noatime $AGENT 3>&-
    fsck_is_clean
}

@test "start takes over from a host that died with the pool mounted" {
    dirs 3
    create
    elsewhere 'galloper mount -f p.conf there 2>>log &
        until mountpoint -q there; do sleep 0.05; done
        echo kept | dd of=there/file conv=fsync status=none; kill -9 $!'
    refused 1 "in use on the host other" up
    agent start
    [ "$(cat m/file)" = kept ]
    echo more >>m/file
    agent stop
    fsck_is_clean
}

@test "a writer that another host took over from fails its monitor, and stops" {
    dirs 3
    create
    agent start
    elsewhere 'galloper mount p.conf there -o takeover; echo theirs >there/file; galloper unmount there'
    run ! dd if=p.conf of=m/late conv=fsync
    refused 1 "is read-only" agent monitor
    agent stop CRM_meta_timeout=9000
    is_stopped
    agent start
    [ "$(ls m)" = file ]
}

@test "stop ends a mount that is in use, saves what was written, and kills no user" {
    dirs 3
    create
    agent start
    hold
    agent stop
    is_stopped
    kill -0 $!
    agent start
    [ "$(cat m/held)" = unsynced ]
}

@test "a dead daemon fails the monitor, and stop or start clears its mount although it is in use" {
    dirs 3
    create
    for action in stop start; do
        agent start
        hold
        kill -9 "$(daemon)"
        eventually eval '! daemon'
        refused 1 "has died" agent monitor
        agent $action
        [ $action = start ] || is_stopped
    done
    agent monitor
}

@test "stop ends a daemon that does not answer, within its time" {
    dirs 3
    create
    agent start
    hold
    kill -STOP "$(daemon)"
    local began=$SECONDS
    agent stop CRM_meta_timeout=15000
    ((SECONDS - began < 15))
    is_stopped
    fsck_is_clean
}

@test "stop ends the daemon of a start that was given up on" {
    disks 3
    create
    unplug 2 3
    OCF_RESKEY_config=$WORK/p.conf OCF_RESKEY_directory=$WORK/m run -124 timeout 3 $AGENT start
    daemon
    agent stop CRM_meta_timeout=9000
    is_stopped
}

@test "a degraded pool passes its monitor, and one that cannot write neither passes nor starts" {
    disks 3
    create --code rs:2,1 --set wake_timeout=2s --set io_timeout=1s
    agent start
    unplug 3
    eventually state_is degraded
    agent monitor
    unplug 2
    eventually holds .suspended
    refused 1 "too few backends" agent monitor
    agent stop CRM_meta_timeout=9000
    is_stopped
    refused 1 "is read-only" agent start
    agent stop
    is_stopped
}

@test "a reader may be cloned, and takes nothing over" {
    dirs 3
    create
    refused 6 "one writer" agent start CRM_meta_clone_max=2
    local before option
    before=$(fingerprint d?)
    for option in ro follow; do
        agent start CRM_meta_clone_max=2 options=$option
        agent monitor options=$option
        agent stop options=$option
        is_stopped
    done
    [ "$(fingerprint d?)" = "$before" ]
}

@test "bad parameters are named, and another pool on the mount point is left alone" {
    dirs 3
    create
    refused 6 "absolute path, not 'p.conf'" agent validate-all config=p.conf
    refused 6 "absolute path, not ''" agent validate-all directory=
    refused 6 "did you mean 'noatime'" agent validate-all options=noatme
    refused 5 "no config $WORK/none" agent start "config=$WORK/none"
    run -7 agent monitor "config=$WORK/none"
    run -7 agent monitor config=p.conf directory=
    agent stop config=p.conf directory=
    mkdir e1 e2 e3
    galloper create other.conf e?
    galloper mount "$WORK/other.conf" "$WORK/m"
    run -7 agent monitor
    refused 1 "already mounted" agent start
    agent stop
    galloper status m
}
