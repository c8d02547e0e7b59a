#!/usr/bin/env bats
# Power cuts on real filesystems, and a real server that hangs.

load helpers
load servers

@test "a hung sshfs backend costs one pause, everything answers, and it is taken back when it wakes" {
    dirs 6
    start_network
    start_server 1
    mount_server 1 remote d7
    create --set io_timeout=2s
    noise 40M big
    up_watched
    cp big m/
    sync m/big
    kill -STOP "${sshfs:?}"
    same big m/big
    for i in $(seq 100); do
        echo "$i" | dd of="m/$i" conv=fsync status=none
    done
    df m
    backend_is d7 faulted
    holds '.backends[6].io_errors == 1'
    (($(find "/proc/${daemon:?}/task" -mindepth 1 -maxdepth 1 | wc -l) < 80))
    kill -CONT "${sshfs:?}"
    eventually state_is healthy

    kill -STOP "${sshfs:?}"
    cp big m/second
    down
    up
    cmp big m/second
    kill -CONT "${sshfs:?}"
    eventually state_is healthy
    down
    fsck_is_clean
}

@test "users, kill -9, power cuts on ext4 and XFS, a server that hangs, and changes of the pool lose nothing" {
    start_network
    start_server 1
    mount_server 1 remote network
    python3 "$TESTS/stress/mounted.py" --seconds "${STRESS_SECONDS:-60}" --seed "${SEED:-1}" \
        ${STRESS_ENCRYPTED:+--encrypted} --network-backend network --network-process "${sshfs:?}" >&3
}
