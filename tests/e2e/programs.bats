#!/usr/bin/env bats
# Real programs, with default options.

load helpers

fresh_pool() {
    dirs 7
    create
    up
}

# With what is easy to get wrong: links, holes, attributes, odd names and far dates.
make_tree() {
    cp -a /usr/include/linux tree
    ln tree/fs.h tree/hard
    ln -s nowhere tree/dangling
    mkfifo tree/pipe
    mknod tree/device c 300 70000
    truncate -s 20M tree/sparse
    echo end >>tree/sparse
    touch -d '1950-03-04 05:06:07.123456789' tree/early "tree/$(printf 'not utf-8 \xff\nand a newline')"
    touch -d '2150-01-01' tree/late
    setfattr -n user.colour -v blue tree/early
    setfacl -m u:1234:rw tree/late
    setfacl -d -m g:55:rx tree/netfilter
    chown 1234:55 tree/early
    chmod 4755 tree/early
    noise 30M tree/big
}

@test "git clones, repacks and verifies" {
    fresh_pool
    cp -a /usr/include/linux origin
    git -C origin init -q
    git -C origin add .
    git -C origin -c user.name=test -c user.email=test@example.org commit -qm first
    git clone -q --no-local origin m/clone
    git -C m/clone gc -q --aggressive
    remount
    git -C m/clone fsck --full --strict
    [ -z "$(git -C m/clone status --porcelain)" ]
}

@test "sqlite3 has two writers in WAL mode, with mmap" {
    fresh_pool
    sqlite3 m/db 'pragma journal_mode = wal; create table t (writer, n, filler)'
    write() {
        {
            echo '.timeout 60000'
            echo 'pragma mmap_size = 100000000;'
            for ((n = 0; n < 300; n++)); do
                echo "insert into t values ($1, $n, randomblob(5000));"
            done
        } | sqlite3 -bail m/db
    }
    write 1 &
    other=$!
    write 2
    wait $other
    remount
    [ "$(sqlite3 m/db 'pragma integrity_check; select count(*) from t')" = $'ok\n600' ]
}

@test "a second rsync finds nothing, and tar sees no change during a rebuild" {
    fresh_pool
    make_tree
    # Or rsync leaves a time alone that is right to the second, also on ext4.
    rsync -aHAXS --modify-window=-1 tree/ m/tree/
    remount
    [ -z "$(rsync -aHAXS --checksum --modify-window=-1 --itemize-changes tree/ m/tree/)" ]
    times=$(fingerprint m/tree)
    galloper set m repair_rate=2M
    rm -r d1/*
    eventually state_is rebuilding
    tar -C m --xattrs --acls -cSf archive.tar tree
    galloper set m repair_rate=0
    eventually state_is healthy
    remount
    [ "$(fingerprint m/tree)" = "$times" ]
    mkdir m/again
    tar -C m/again --xattrs --acls -xpf archive.tar 2>/dev/null
    [ -z "$(rsync -aHAXS --checksum --dry-run --itemize-changes tree/ m/again/tree/)" ]
}

@test "fio verifies buffered, direct and mapped writes" {
    fresh_pool
    jobs=(--directory=m --size=24M --verify=crc32c --verify_fatal=1 --verify_state_save=0 --output=fio.out --rw=randwrite
        --name=buffered --bsrange=512-128k
        --name=direct --direct=1 --ioengine=libaio --iodepth=8 --bs=16k
        --name=mapped --ioengine=mmap --bs=8k
        --name=synced --sync=1 --bs=256k)
    fio "${jobs[@]}"
    remount
    fio --verify_only "${jobs[@]}"
}

@test "stress-ng's filesystem stressors pass" {
    fresh_pool
    for stressor in access chdir chmod chown copy-file dentry dir dirdeep dirmany fallocate fcntl filename \
        flock fpunch fsize fstat getdent hdd iomix lease link lockf lockofd mknod msync open rename seek symlink \
        touch utime xattr; do
        stress-ng --temp-path m --verify --timeout 1 --"$stressor" 1 --hdd-bytes 32M --iomix-bytes 32M \
            --fallocate-bytes 32M --copy-file-bytes 128M --chdir-dirs 100 --dirdeep-inodes 2000 2>stress.out ||
            { cat stress.out && false; }
    done
    down
    fsck_is_clean
}

@test "Samba serves a share from it" {
    fresh_pool
    mkdir m/share
    noise 20M big
    start_samba "path = $WORK/m/share"
    smb 'mkdir folder; put big folder\first; rename folder\first folder\second; setmode folder\second +h; get folder\second back'
    cmp big back
    cmp big m/share/folder/second
    getfattr -n user.DOSATTRIB m/share/folder/second
    smb 'deltree folder'
    [ -z "$(ls m/share)" ]
}

@test "this project builds inside it" {
    fresh_pool
    tar -C "$TESTS/.." -c configure.ac Makefile.am src tests conf docs tools README.md | tar -C m -x
    (cd m && autoreconf --install && ./configure -q CFLAGS=-O0 && make -s -j2) >>log 2>&1
    remount
    m/galloper --version
    make -C m -q galloper
}
