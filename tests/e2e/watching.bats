#!/usr/bin/env bats
# Status, metrics and events.

load helpers

@test "a disk lost while the pool is idle fires events, and so does its recovery" {
    disks 7
    cat >'tell me' <<'SCRIPT'
#!/bin/sh
echo "$GALLOPER_EVENT $GALLOPER_STATE $GALLOPER_BACKEND" >>"${GALLOPER_CONFIG%/*}/events"
SCRIPT
    chmod +x 'tell me'
    create --set 'on_event=tell me'
    up
    head -c 5M /dev/urandom | dd of=m/file conv=fsync bs=1M status=none
    sleep 1
    heard() {
        eventually grep -qs "^$1" events
    }
    [ ! -e events ]
    unplug 3
    heard 'backend missing d3'
    heard 'state degraded'
    run -1 galloper status m
    [[ $output == *"1 more backend"*"galloper replace $WORK/m d3"* ]]
    rm -r disk3
    plug 3
    heard 'repair-finished'
    heard 'state healthy'
    galloper status m
    galloper scrub m
    heard 'scrub-finished healthy'
    unplug 1 2 3
    heard 'data-loss'
    heard 'state failed'
}

@test "low space fires an event, and a scrub runs every scrub_every" {
    small_disks 3 16M
    printf '#!/bin/sh\nprintenv GALLOPER_EVENT >>%s/events\n' "$WORK" >tell
    chmod +x tell
    create --set on_event=tell
    up
    run ! dd if=/dev/zero of=m/fill bs=256K
    eventually grep -qs low-space events
    flip "$(shard_files d2 | head -1)" 100
    galloper set m scrub_every=1s
    eventually grep -q scrub-finished events
    eventually holds '.backends[1].checksum_errors > 0 and .state == "healthy"'
}

@test "status shows a rebuild's progress, with colour only on a terminal" {
    dirs 7
    create --set repair_rate=1M
    up
    for part in 1 2 3 4 5 6; do
        head -c 6M /dev/urandom | dd of=m/$part conv=fsync bs=1M status=none
    done
    rm -r d1/*
    eventually holds '.work[0].done_bytes > 0'
    run -1 galloper status m
    [[ $output == *"state: rebuilding"*"repair: "*"/s, "*" left"* && $output != *$'\e'* ]]
    run -1 env TERM=xterm script -qec 'galloper status m' /dev/null </dev/null
    [[ $output == *$'\e[33mrebuilding'* ]]
}

@test "odd names stay text in JSON, metrics and messages" {
    odd=$'a "b" \\ $(c) \xff\e[0m'
    mkdir "$odd" d2 d3
    galloper create "$odd.conf" "$odd" d2 d3
    galloper mount "$odd.conf" m
    head -c 1M /dev/urandom >"m/$odd"$'\nx'
    galloper status m --json | jq -e '.backends[0].path_hex | endswith("ff1b5b306d")'
    galloper status m --prometheus >exported
    promtool check metrics <exported
    grep -q '^galloper_tolerance{.*} 1$' exported
    galloper status m >said
    down
    shard_files "$odd" d2 | while read -r shard; do
        rm "$shard"
    done
    run -4 --separate-stderr galloper fsck "$odd.conf" --json
    jq -e '.lost_files[0].path_hex | endswith("0a78")' <<<"$output"
    galloper fsck "$odd.conf" >>said || true
    grep -qF '\xff\x1b[0m\x0ax: bytes 0 to' said
    run ! grep -q $'\e' said
}

@test "the alert rules fire as they should, on metrics that exist" {
    rules=$TESTS/../conf/galloper-alerts.yml
    promtool check rules "$rules"
    promtool test rules "$TESTS/e2e/alerts.yml"
    dirs 3
    create
    galloper status p.conf --prometheus >exported
    names=$(grep -oE 'galloper_[a-z_]+' "$rules" | sort -u)
    for name in $names; do
        grep -q "^$name{" exported
    done
    [ -n "$name" ]
}

@test "the control socket shrugs off junk" {
    dirs 3
    create
    up
    python3 - "/run/lock/galloper-$(field .id).sock" <<'SCRIPT'
import socket, sys
for request in [b"junk\n", b"[]\n", b'{"request": 5}\n', b'{"request": "add"}\n', b'{"request": "replace", "backend": "d1"}\n']:
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(sys.argv[1])
        control.sendall(request)
        assert b"error" in control.recv(9999), request
SCRIPT
    state_is healthy
}
