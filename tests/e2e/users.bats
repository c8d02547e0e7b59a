#!/usr/bin/env bats
# shellcheck disable=SC2016 # Scripts in single quotes are for another shell.
# Other users of the machine.

load helpers

# A pool of nobody's whose config runs a program, which notes whom it runs as.
users_pool() {
    let_users_in
    install -d -o nobody user
    printf '#!/bin/sh\necho "$(id -u) $(id -G) ${SECRET:-}" >>%s/user/ran-as\nexec sh -c "${1:-}"\n' "$WORK" >note
    chmod +x note
    as nobody "mkdir d1 d2 d3 m; galloper create p.conf d? --set d1.shell=$WORK/note --set on_event=$WORK/note
        galloper mount p.conf m; seq 500000 >m/file; sync m/file; galloper unmount m" 2>>log
    seq 500000 >expected
    export PATH=$WORK:$PATH SECRET=of-root
}

ran_as_nobody() {
    [ "$(sort -u user/ran-as)" = "65534 65534 " ]
    rm user/ran-as
}

@test "root runs a user's programs, and uses a user's paths, only with that user's rights" {
    users_pool
    galloper fsck -n user/p.conf
    ran_as_nobody
    galloper scrub user/p.conf
    ran_as_nobody
    galloper mount user/p.conf m
    cmp expected m/file
    galloper scrub m
    as nobody 'galloper status p.conf'
    ran_as_nobody
    [[ $(findmnt -no OPTIONS m) == *nosuid,nodev* ]]
    [ "$(galloper splits m/file | galloper cat-split --run cat | cksum)" = "$(cksum <expected)" ]
    [ ! -e user/ran-as ]
    install -o root -m 4755 /bin/true m/planted
    mkdir -m 700 roots
    refused 1 "Permission denied" galloper add m roots
    galloper mount user/p.conf m -o remount,ro
    down
    galloper extract user/p.conf saved
    cmp expected saved/file
    [ -z "$(find saved user ! -user nobody -o -perm /6000)" ]
    echo 'index_dir = ../roots' | sed -i '/^\[pool\]/r /dev/stdin' user/p.conf
    chown nobody user/p.conf
    refused 0 "roots cannot take it: Permission denied" galloper status user/p.conf
    [ -z "$(ls -A roots)" ]
}

@test "a config that passes to a user is not obeyed by root's daemon, and says how to have it back" {
    dirs 3
    create
    up
    chown nobody p.conf
    refused 1 "belongs to another user" galloper set m on_event=/bin/true
    down
    refused 8 "chown the config to root" galloper fsck p.conf
}

@test "whatever a user puts at the pool's names in /run/lock, root mounts, and believes only its daemon" {
    dirs 3
    mkdir user x1 x2 other
    create
    galloper create other.conf x1 x2 2>>log
    galloper mount other.conf other
    name=/run/lock/galloper-$(field .id)
    mount -t tmpfs -o mode=1777 tmpfs /mnt
    cat >/mnt/liar <<'SCRIPT'
import fcntl, os, socket, sys
lock = os.open(sys.argv[1] + ".lock", os.O_CREAT)
fcntl.flock(lock, fcntl.LOCK_EX)
server = socket.socket(socket.AF_UNIX)
server.bind(sys.argv[1] + ".sock")
server.listen()
while True:
    server.accept()[0].sendall(b'{"state": "healthy", "mountpoint": "/lie", "checked_bytes": 0}\n')
SCRIPT
    for plant in "mkdir -p $name.lock/x $name.sock/x" "mkfifo $name.lock $name.sock" \
        "ln -s /etc/passwd $name.lock; ln -s /run/lock/galloper-$(field .id other).sock $name.sock" \
        "/usr/bin/python3 /mnt/liar $name >/dev/null 2>&1 3>&- & echo \$! >/mnt/pid; until [ -S $name.sock ]; do sleep 0.1; done"; do
        as nobody "$plant"
        [ ! -e /mnt/pid ] || own "$(cat /mnt/pid)"
        holds ".mountpoint == null and .config == \"$WORK/p.conf\""
        galloper scrub p.conf --json | jq -e 'has("problems")'
        as nobody "[ -e $name.lock ] || mkdir $name.lock; [ -e $name.sock ] || mkdir $name.sock"
        up
        holds ".mountpoint == \"$WORK/m\""
        # Where the first release looks for them.
        [ "$(stat -c '%F %U' "$name.lock" "$name.sock" | xargs)" = "regular empty file root socket root" ]
        down
    done
    rm -rf "$name".*
    umount -l /mnt
}

@test "root reaches, and does not mount over, a user's mount of root's config" {
    users_pool
    chown root user/p.conf
    as nobody 'galloper mount p.conf m'
    [ "$(field .mountpoint user/p.conf)" = "$WORK/user/m" ]
    refused 1 "already mounted" galloper mount user/p.conf m
}

@test "splits gives a backend's shell only to who may read the config, unless its owner publishes it" {
    dirs 3
    mkdir user
    cp "$GALLOPER_BUILD/galloper" .
    create --set 'd1.shell=env PASSWORD=secret sh -c'
    chmod 600 p.conf
    up
    seq 500000 | tee expected >m/file
    shells() {
        as "$1" 'galloper splits ../m/file --json' | jq -r '[.. | .shell? // empty] | unique | join("")'
    }
    [ -z "$(shells nobody)" ]
    [[ $(shells root) == *secret* ]]
    as nobody 'galloper splits ../m/file | galloper cat-split --run cat' | cmp - expected
    setfacl -m u:nobody:r p.conf
    [[ $(shells nobody) == *secret* ]]
    [ -z "$(shells 12345)" ]
    galloper set m publish_shell=yes
    [[ $(shells 12345) == *secret* ]]
}

@test "a user sees the health of root's pool, with no file's name and none of the config's secrets" {
    disks 3
    mkdir user
    cp "$GALLOPER_BUILD/galloper" .
    create --set 'd1.shell=env PASSWORD=hush sh -c'
    up
    noise 1M m/hush-hush
    down
    shard_files d1 d2 | xargs rm
    run -1 galloper fsck -y --accept-loss p.conf
    for secrecy in "644 rw" "600 rw" "600 owner_only"; do
        chmod "${secrecy% *}" p.conf
        up -o "${secrecy#* }"
        galloper status m | grep hush-hush
        as nobody 'for pool in ../m ../p.conf ""; do for form in "" --json --prometheus; do
            galloper status $pool $form; done; done' >seen
        [ "$(grep -c 'state: healthy\|^healthy\|"state": "healthy"\|state="healthy"} 1' seen)" = 9 ]
        grep '1 file lost bytes' seen
        run ! grep hush seen
        refused 1 "Permission denied" as nobody 'galloper clear ../m'
        down
    done
    up
    unplug 3
    run -1 as nobody 'galloper status ../m'
    [[ $output == *"bring back d3"* ]]
}

@test "users who crowd the status socket do not keep root from its pool" {
    dirs 3
    create
    up
    name=/run/lock/galloper-$(field .id)
    [ "$(stat -c %a "$name.sock" "$name.status" | xargs)" = "600 666" ]
    python3 - "$name.status" <<'SCRIPT'
import socket, subprocess, sys
crowd = [socket.socket(socket.AF_UNIX) for _ in range(200)]
for caller in crowd:
    caller.connect(sys.argv[1])
subprocess.run(["galloper", "scrub", "m"], check=True)
subprocess.run(["galloper", "unmount", "m"], check=True)
SCRIPT
    [ ! -e "$name.status" ]
}

@test "a change by a user outside a file's group clears set-group-id, and one by a member does not" {
    dirs 3
    mkdir user
    create
    up
    echo source >m/source
    for change in 'fallocate -l 9000' 'fallocate -p -l 2' 'fallocate -z -l 2' 'truncate -s 2' \
        'echo text >>' 'dd if=/dev/zero bs=4k count=1 oflag=direct conv=notrunc status=none >>' \
        '/usr/bin/python3 -c "import os; os.copy_file_range(0, 1, 9)" <../m/source 1<>'; do
        for case in 0:2666:666 0:6666:666 65534:2666:2666; do
            IFS=: read -r group before after <<<"$case"
            install -g "$group" -m "$before" m/source m/file
            as nobody "$change ../m/file"
            [ "$change, $case: $(stat -c %a m/file)" = "$change, $case: $after" ]
        done
    done
}
