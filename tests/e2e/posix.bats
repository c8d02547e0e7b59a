#!/usr/bin/env bats
# The pool as a regular filesystem.

load helpers

@test "random operations give the same results, errors and contents as on the host's filesystem" {
    dirs 7
    create
    mkdir host
    python3 "$TESTS/posix/compare.py" p.conf m host --seed "${SEED:-1}" --steps 6000
    fsck_is_clean
}

@test "times, permissions, ACLs, locks, mappings, handles and limits behave as on the host's" {
    dirs 7
    create
    mkdir host
    python3 "$TESTS/posix/semantics.py" host
    up
    POOL_CONFIG=$WORK/p.conf python3 "$TESTS/posix/semantics.py" m
    down
    fsck_is_clean
}

@test "so do both with compression, encryption, and a snapshot every second" {
    dirs 3
    noise 32 key
    create --key-file key --set compression=zstd --set snapshots=1s:3
    mkdir host
    python3 "$TESTS/posix/compare.py" p.conf m host --seed "${SEED:-1}" --steps 2000
    up
    rm -rf m/*
    POOL_CONFIG=$WORK/p.conf python3 "$TESTS/posix/semantics.py" m
    holds '.snapshots > 0'
    down
    fsck_is_clean
}

@test "cp of a file written a moment ago is equal, keeps its holes, and takes no space" {
    dirs 7
    create
    up
    noise 50M big
    cp big m/big
    cp m/big m/copy
    printf start >m/sparse
    printf end | dd of=m/sparse bs=1 seek=50M status=none
    cp m/sparse m/sparse-copy
    cmp m/sparse m/sparse-copy
    [ "$(stat -c %b m/sparse-copy)" -lt 1000 ]
    rm m/big
    remount
    cmp big m/copy
    [ "$(shard_bytes d?)" -lt $((52 * 1048576 * 7 / 4)) ]
}

@test "umount, an immediate remount, and SIGTERM lose nothing" {
    dirs 7
    create
    noise 90M big
    up
    cp big m/first
    umount -i m
    up_watched
    cmp big m/first
    cp big m/second
    kill -TERM "${daemon:?}"
    wait "${daemon:?}"
    run ! mountpoint -q m
    up
    cmp big m/second
}

@test "a program that waits for a disk holds up no other, and an idle mount's threads sleep" {
    # Another pool serves as a disk that can be made to hang.
    mkdir d2 d3 inner1 inner2 d1
    galloper create inner.conf inner1 inner2
    galloper mount -f inner.conf d1 2>>log 3>&- &
    local disk=$!
    own $disk
    eventually mountpoint -q d1
    create --set io_timeout=10m
    up_watched
    kill -STOP $disk
    python3 -c 'if True:
        import os, time
        file = os.open("m/file", os.O_WRONLY | os.O_CREAT)
        for _ in range(200):
            os.write(file, b"x")
            time.sleep(0.002)
        open("syncing", "w").close()
        os.fsync(file)' 3>&- &
    local writer=$!
    eventually test -e syncing
    sleep 0.5
    timeout -s KILL 60 mkdir m/meanwhile
    kill -0 $writer
    kill -CONT $disk
    wait $writer

    activity() {
        cat "/proc/$daemon/task/$daemon/schedstat"
        grep -lx fuse /proc/"$daemon"/task/*/comm | sed 's/comm$/schedstat/' | xargs cat
    }
    rests() {
        [ "$(activity)" = "$(sleep 1 && activity)" ]
    }
    [ "$(activity | wc -l)" -ge 3 ]
    eventually rests
    down
}

@test "an unprivileged user creates, mounts, repairs and unmounts a pool that stays private" {
    let_users_in
    install -d -o nobody user
    as nobody 'mkdir d1 d2 d3 m; galloper create p.conf d?; galloper mount p.conf m
        head -c 3M /dev/urandom | tee original >m/file; sync m/file'
    refused 4 "control socket" as 12345 'galloper status p.conf'
    galloper status user/m
    as nobody 'galloper unmount m; rm -r d2/*; galloper repair p.conf'
    # What root mends stays the user's.
    rm -r user/d3/*
    run -1 galloper fsck -y user/p.conf
    [ -z "$(find user/d? -mindepth 1 \( ! -user nobody -o -perm /077 \))" ]
    as nobody 'rm -r d1/*; galloper mount p.conf m; cmp original m/file; galloper unmount m'
}

@test "a pool is overlayfs's upper layer" {
    dirs 3
    create
    up
    mkdir -p lower/folder m/upper m/work merged
    echo old | tee lower/{changed,renamed,deleted,folder/inner} >/dev/null
    overlay() {
        mount -t overlay -o lowerdir=lower,upperdir=m/upper,workdir=m/work overlay merged
    }
    overlay
    echo new >>merged/changed
    mv merged/renamed merged/moved
    rm -r merged/deleted merged/folder
    mkdir merged/folder
    umount merged
    [ "$(stat -c '%F %t:%T' m/upper/renamed)" = "character special file 0:0" ]
    down
    fsck_is_clean
    up
    overlay
    [ "$(cd merged && echo * folder/* && cat changed moved)" = $'changed folder moved folder/*\nold\nnew\nold' ]
    umount merged
}

