#!/usr/bin/env bats
# shellcheck disable=SC2016 # Scripts in single quotes are for another shell.
# Every way of asking for durability, and late or sleeping disks.

load helpers
load servers

# killed_after SCRIPT: runs Python in the pool, which kills the daemon with no pause for a commit.
killed_after() {
    python3 -c "import os
os.chdir('m')
$1
os.kill(${daemon:?}, 9)"
    wait "$daemon" || true
}

@test "asynchronous direct writes with O_SYNC, O_DSYNC or RWF_DSYNC are durable when they complete" {
    dirs 3
    create
    for how in O_SYNC O_DSYNC RWF_DSYNC; do
        up_watched
        python3 "$TESTS/posix/async_io.py" durable m/$how $how "${daemon:?}"
        wait "$daemon" || true
        up
        [ "$(tr -d x <m/$how)$(stat -c %s m/$how)" = 4096 ]
        down
    done
}

@test "a read after an asynchronous direct write has completed gives the new bytes" {
    dirs 3
    create
    up
    python3 "$TESTS/posix/async_io.py" coherent m/file
}

@test "on a dirsync mount every change of a name is durable" {
    dirs 3
    create
    while IFS='|' read -r change check; do
        up_watched -o dirsync
        killed_after "$change"
        up
        (cd m && eval "$check")
        down
    done <<'CHANGES'
os.mkdir("folder")|[ -d folder ]
os.mknod("file")|[ -f file ]
os.open("opened", os.O_CREAT)|[ -f opened ]
os.link("file", "hard")|[ -f hard ]
os.symlink("file", "soft")|[ -L soft ]
os.rename("hard", "moved")|[ -f moved ]
os.unlink("moved")|[ ! -e moved ]
os.rmdir("folder")|[ ! -e folder ]
CHANGES
}

@test "on a sync mount, or through O_SYNC, so is every change of a file" {
    dirs 3
    create
    up
    echo source | tee m/source >m/file
    down
    while IFS='|' read -r option flag change check; do
        up_watched
        up -o "remount,$option"
        killed_after "file = os.open('file', os.O_RDWR | os.$flag); $change"
        up
        (cd m && eval "$check")
        down
    done <<'CHANGES'
sync|O_RDWR|os.chmod(file, 0o600)|[ "$(stat -c %a file)" = 600 ]
sync|O_RDWR|os.setxattr(file, "user.a", b"b")|getfattr -n user.a file
sync|O_RDWR|os.removexattr(file, "user.a")|[ -z "$(getfattr file)" ]
sync|O_RDWR|os.mkdir("folder")|[ -d folder ]
sync|O_RDWR|os.write(file, b"written")|[ "$(cat file)" = written ]
async|O_SYNC|os.ftruncate(file, 2)|[ "$(cat file)" = wr ]
async|O_DSYNC|os.copy_file_range(os.open("source", 0), file, 99)|cmp source file
async|O_SYNC|os.posix_fallocate(file, 0, 99)|[ "$(stat -c %s file)" = 99 ]
CHANGES
}

@test "remount,ro saves all and then writes nothing, and remount,rw goes on" {
    dirs 3
    create
    noise 20M big
    up_watched
    cp big m/first
    exec 7>m/open
    refused 1 "open for writing" up -o remount,ro
    exec 7<m/first
    cp big m/second
    up -o remount,ro
    before=$(fingerprint d?)
    mkdir copy
    cp -a d? copy/
    run ! touch m/new
    holds .read_only
    same big m/second
    [ "$(fingerprint d?)" = "$before" ]
    up -o remount,rw
    rm m/first
    cmp big - <&7
    exec 7<&-
    cp big m/third
    galloper scrub m
    down
    fsck_is_clean
    rm -r d?
    mv copy/d? .
    up -o ro
    cmp big m/second
    up -o remount,rw
    touch m/new
}

@test "a remount that cannot be done leaves the mount as it was" {
    disks 3
    create --set wake_timeout=1s
    up
    up -o remount,ro
    unplug 1 2
    refused 1 "only 1 of 3" up -o remount,rw
    [[ $(findmnt -no OPTIONS m) == ro,* ]]
    up -o remount,rw,degraded
    mkdir m/forced
    # The disk refuses the commit, which a probe does not foresee.
    eventually sync m/forced
    mount -o remount,bind,ro d3
    mkdir m/unsaved
    refused 1 "cannot be saved" up -o remount,ro
    [[ $(findmnt -no OPTIONS m) == rw,* ]]
    refused 1 "leave out 'remount'" galloper mount p.conf d1 -o remount,ro
}

@test "a mount waits a little for late disks" {
    disks 3
    create
    unplug 1 2 3
    (sleep 2 && plug 2 && plug 3) 3>&- &
    up
    touch m/file
}

@test "a read-only mount turns writable when a majority comes, and shows the latecomers' newer files" {
    disks 3
    create --set wake_timeout=1s
    up
    echo old >m/changed
    down
    unplug 1
    up
    echo newer | tee m/changed >m/added
    down
    unplug 2 3
    plug 1
    [[ $(up -o nosuid,noexec 2>&1) == *"mounting read-only"* ]]
    [ "$(echo m/*)" = m/changed ]
    [ ! -e m/added ]
    [ "$(stat -c %s m/changed)" = 4 ]
    plug 2
    plug 3
    eventually touch m/file
    [[ $(findmnt -no OPTIONS m) == rw,nosuid,*noexec* ]]
    [ "$(cat m/changed m/added | xargs)" = "newer newer" ]
    eventually state_is healthy
    holds '.read_only == false and .action == null'
    down
    fsck_is_clean
}

@test "so does a user's, and one that had a majority but too few to store data" {
    let_users_in
    install -d -o nobody user
    disks 7
    chown nobody disk?
    as nobody 'mkdir m; galloper create p.conf ../d? --set wake_timeout=1s' 2>>log
    for late in '1 2 3 4' '1 2 7'; do
        # shellcheck disable=SC2086
        unplug $late
        as nobody 'galloper mount p.conf m' 2>>log
        refused 1 "Read-only file system" as nobody 'touch m/new'
        [ ! -e user/m/file ] || refused 1 "Read-only file system" as nobody ': >>m/file'
        for n in $late; do
            plug "$n"
        done
        eventually as nobody 'echo text >m/file'
        as nobody 'galloper unmount m'
    done
}

@test "servers that all take longer than io_timeout to answer are waited for, with no alarm" {
    start_network
    start_server 1
    sleepers=()
    for n in 1 2 3; do
        mount_server 1 "remote$n" "d$n"
        sleepers+=("${sshfs:?}")
    done
    printf '#!/bin/sh\nprintenv GALLOPER_EVENT >>%s/events\n' "$WORK" >tell
    chmod +x tell
    create --set io_timeout=2s --set on_event=tell
    noise 8M big
    asleep() {
        kill -STOP "${sleepers[@]}"
        (sleep 5 && kill -CONT "${sleepers[@]}") 3>&- &
        "$@"
        wait $!
    }
    asleep up
    asleep dd if=big of=m/big bs=1M conv=fsync status=none
    remount
    asleep cmp big m/big
    down
    asleep fsck_is_clean
    run ! grep data-loss events
}

@test "with one disk gone, a label that gives EIO costs nothing" {
    disks 3
    create
    noise 8M big
    up
    cp big m/
    down
    unplug 1
    label=$(echo d2/*/label)
    ln -sf /proc/self/mem "$label"
    refused 1 "Input/output error" cat "$label"
    galloper extract p.conf saved
    cmp big saved/big
    up
    cmp big m/big
    eventually test ! -L "$label"
    eventually cp big m/more
}

@test "set returns, and the pool goes on, while a helper is stuck in the kernel" {
    dirs 3
    mkdir frozen
    truncate -s 16M image
    mkfs.ext4 -q image
    mount -o loop image frozen
    printf '#!/bin/bash\nsh -c "$1" <&0 &\necho >%s/frozen/file\n' "$WORK" >stuck
    chmod +x stuck
    create --set "d1.shell=exec $WORK/stuck"
    up
    head -c 3M /dev/urandom | dd of=m/file bs=1M iflag=fullblock conv=fsync status=none
    fsfreeze --freeze frozen
    status=0
    timeout -s KILL 60 sh -ec 'galloper scrub m; galloper set m repair_rate=1G; mkdir m/after; galloper scrub m' 3>&- || status=$?
    fsfreeze --unfreeze frozen
    [ $status = 0 ]
}

@test "after a scrub under a clock ten years ahead, status says so and a mount scrubs" {
    dirs 3
    create
    FAKETIME_DONT_FAKE_MONOTONIC=1 faketime '+10 years' "$GALLOPER_PLAIN_BUILD/galloper" scrub p.conf
    holds '.action | contains("dated in the future")'
    up
    eventually holds '.last_scrub <= now and .action == null'
}

@test "a signal saves what was written through a mapping that is still there" {
    disks 3
    create
    noise 40M data
    up_watched
    python3 -c "import mmap, os, time
data = open('data', 'rb').read()
file = os.open('m/mapped', os.O_RDWR | os.O_CREAT)
os.ftruncate(file, len(data))
mapping = mmap.mmap(file, len(data))
mapping[:] = data
os.kill(${daemon:?}, 15)
while os.path.ismount('m'):
    time.sleep(0.05)
os._exit(0)"
    wait "$daemon"
    up
    cmp data m/mapped
    down
}

@test "a signal ends the daemon while it tells the kernel of the latecomers' files" {
    disks 3
    create --set wake_timeout=1s
    up
    (cd m && seq 3000 | xargs touch)
    down
    unplug 1
    up
    (cd m && seq 3000 | xargs truncate -s 1)
    down
    plug 1
    unplug 2 3
    up_watched
    ls -l m >/dev/null
    for _ in 1 2 3; do
        python3 -c "import os
os.chdir('m')
for name in range(10 ** 9):
    os.path.exists(f'no{name}')
    os.statvfs('.')" 2>/dev/null 3>&- &
    done
    plug 2
    plug 3
    python3 -c "import os
while not os.stat('m/1').st_size and not os.stat('m/3000').st_size:
    pass
os.kill(${daemon:?}, 15)"
    wait "$daemon"
    up
    down
}
