#!/usr/bin/env bats
# Snapshots, as their owners and other programs use them.

load helpers

fresh_pool() {
    dirs 3
    create "$@"
    up
}

listing() {
    (cd "$1" && find . -printf '%p %M %u %n %s %b %T@ %l\n' | sort && getfattr -R -d -m - . | sort)
}

a_little_of_everything() {
    mkdir -p m/folder/below
    noise 3M m/folder/big
    ln m/folder/big m/twin
    ln -s folder/big m/link
    printf 'after a hole' | dd of=m/sparse bs=1 seek=50M status=none
    mkfifo m/fifo
    setfattr -n user.colour -v green m/twin
    setfacl -m u:4321:r m/sparse
}

@test "a snapshot outlives rm -rf and a crash, and tools take it for an ordinary tree" {
    dirs 3
    create
    up_watched
    a_little_of_everything
    cp -a m/. copy
    listing m >before
    [ "$(galloper snapshot create m first)" = first ]
    crash
    up
    [[ $(galloper snapshot create m) =~ ^[0-9-]{10}T[0-9.]{8}Z$ ]]
    printf scrambled | dd of=m/twin conv=notrunc status=none
    galloper snapshot create m second
    rm -rf m/*
    [ -z "$(ls -A m)" ]
    listing m/.snapshots/first | diff before -
    diff -r -x fifo copy m/.snapshots/first
    run -1 diff -r -x fifo m/.snapshots/{first,second}
    [ "$(find m/.snapshots -name big | wc -l)" = 3 ]
    (($(du -sm m/.snapshots | cut -f1) >= 9))
    rsync -aHAX m/.snapshots/first/ synced
    [ synced/twin -ef synced/folder/big ]
    tar -C m/.snapshots/first -cS . | tar -C copy -d
    python3 -c 'import mmap, sys
with open(sys.argv[1], "rb") as file:
    assert mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)[:9] == b"scrambled"' m/.snapshots/second/twin
    stored=$(field .used_bytes)
    cp -a m/.snapshots/first/folder m/
    same copy/twin m/folder/big
    [ "$(field .used_bytes)" = "$stored" ]
    down
    galloper extract p.conf out .snapshots/first/folder
    cmp copy/twin out/.snapshots/first/folder/big
    fsck_is_clean
}

@test "a file's handle in a snapshot works after a remount, and is stale once that is deleted" {
    fresh_pool
    echo old >m/file
    galloper snapshot create m kept
    echo new >m/file
    handle() {
        python3 -c 'import ctypes, os, sys
libc = ctypes.CDLL(None, use_errno=True)
handle = ctypes.create_string_buffer(b"\x80", 136)
if sys.argv[1] == "make":
    assert libc.name_to_handle_at(-100, b"m/.snapshots/kept/file", handle, ctypes.byref(ctypes.c_int()), 0) == 0
    open("handle", "wb").write(handle.raw)
else:
    file = libc.open_by_handle_at(os.open("m", os.O_RDONLY), open("handle", "rb").read(), os.O_RDONLY)
    print(os.read(file, 3).decode() if file >= 0 else os.strerror(ctypes.get_errno()))' "$1"
    }
    handle make
    remount
    [ "$(handle use)" = old ]
    galloper snapshot delete m kept
    galloper snapshot create m kept
    remount
    [ "$(handle use)" = "Stale file handle" ]
}

@test "nothing in it can be changed, and it gives nobody more rights than they had" {
    let_users_in
    fresh_pool
    mkdir user m/folder
    echo secret >m/private
    chmod 600 m/private
    install -m 4755 /usr/bin/id m/id
    galloper snapshot create m kept
    cd m/.snapshots
    for attempt in 'rm kept/private' 'rmdir kept' 'mkdir new' 'mv kept other' 'touch kept/private' 'chmod 666 kept/private' \
        'truncate -s 0 kept/private' 'mkdir kept/folder/new' 'setfattr -n user.a kept/private' 'mv kept/folder ..'; do
        run ! eval "$attempt"
        [[ $output == *'Read-only file system'* ]]
    done
    cd ../..
    run ! ln m/.snapshots/kept/private m/twin
    run ! as 1000 'cat ../m/.snapshots/kept/private'
    [ "$(as 1000 '../m/id -u')" = 0 ]
    [ "$(as 1000 '../m/.snapshots/kept/id -u')" = 1000 ]
}

@test "the directory follows snapshot_dir, and gives way to a name of the user's" {
    fresh_pool
    mkdir m/.snapshots
    [ ! -e m/history ]
    galloper snapshot create m kept
    [ -z "$(ls m/.snapshots)" ]
    rmdir m/.snapshots
    [ "$(ls m/.snapshots)" = kept ]
    galloper set m snapshot_dir=history
    [[ $(ls m/history) == kept && ! -e m/.snapshots ]]
    galloper snapshot delete m kept
    [[ ! -e m/history/kept && -z $(ls m/history) ]]
    galloper set m snapshot_dir=none
    [ ! -e m/history ]
    refused 1 'without a slash' galloper set m snapshot_dir=a/b
}

@test "list, diff, status and the metrics tell what snapshots hold" {
    fresh_pool
    mkdir m/folder
    noise 2M m/folder/gone
    echo a >m/folder/edited
    echo b >m/moved
    galloper snapshot create m 'one "and" ü'
    rm m/folder/gone
    echo c >>m/folder/edited
    mv m/moved m/folder/$'odd\nname'
    mkdir m/new
    (cd m/new && touch {1..1200})
    galloper snapshot create m two
    for where in m p.conf; do
        galloper snapshot diff $where 'one "and" ü' | grep -v '/new/.' | diff - <(printf '%s\n' 'changed  /folder/edited' \
            'removed  /folder/gone' 'renamed  /moved -> /folder/odd\x0aname' 'added    /new/')
        [ "$(galloper snapshot diff $where 'one "and" ü' two --json | jq '.changes | length')" = 1204 ]
        [ -z "$(galloper snapshot diff $where two)" ]
        [ "$(galloper snapshot list $where --json | jq -c '[.snapshots[] | .name, .unique_bytes]')" = '["one \"and\" ü",2097152,"two",0]' ]
        holds '.snapshots == 2 and .snapshot_bytes == 2097152'
        galloper status $where | grep '2 snapshots, with 2.00 MiB'
        galloper status $where --prometheus | grep '^galloper_snapshot_bytes.* 2097152$'
        [ $where != m ] || down
    done
    refused 1 'give the earlier first' galloper snapshot diff p.conf two 'one "and" ü'
    refused 1 "no snapshot 'three'" galloper snapshot delete p.conf two three
    refused 1 'already' galloper snapshot create p.conf two
    refused 1 "cannot be a snapshot's name" galloper snapshot create p.conf a/b
    refused 1 '--yes' galloper snapshot delete p.conf --all </dev/null
    refused 2 'too few operands' galloper snapshot delete p.conf
    holds '.snapshots == 2'
    galloper snapshot delete p.conf --all --yes
    holds '.snapshots == 0 and .used_bytes == 6'
}

@test "a rollback undoes ransomware, and can itself be undone" {
    fresh_pool
    a_little_of_everything
    listing m >before
    galloper snapshot create m safe
    noise 4M m/twin
    mv m/folder m/folder.locked
    echo pay >m/README
    listing m >after
    refused 1 'unmount it first' galloper snapshot rollback p.conf safe --yes
    down
    refused 1 '--yes' galloper snapshot rollback p.conf safe </dev/null
    present=$(galloper snapshot rollback p.conf safe --yes --json | jq -r .name)
    fsck_is_clean
    up
    listing m | diff before -
    [ -z "$(galloper snapshot diff m safe)" ]
    down
    galloper snapshot rollback p.conf "$present" --yes
    up
    listing m | diff after -
}

@test "on a full pool status points to the snapshots, and deleting them makes room" {
    small_disks 3 24M
    create
    up
    noise 20M m/old
    galloper snapshot create m kept
    rm m/old
    run ! noise 40M m/new
    [[ $(field .action) == *'delete snapshots'* ]]
    galloper snapshot delete m kept
    noise 12M m/more
}

@test "the schedule takes and thins its own, and Samba shows them as previous versions" {
    fresh_pool --set snapshots=1s:2
    echo first >m/file
    galloper snapshot create m mine
    has_version() {
        grep -qx "$1" m/.snapshots/2*/file
    }
    for version in second third fourth; do
        echo $version >m/file
        eventually has_version $version
    done
    eventually holds '.snapshots == 3 and .snapshots_being_freed == 0'
    [ "$(cat m/.snapshots/mine/file)" = first ]
    kept=$(ls m/.snapshots)
    start_samba "$(sed -n '/^\[pool\]/,/^```/{/=/p}' "$TESTS/../docs/snapshots.md" | sed "s|/srv/pool|$WORK/m|")"
    [ "$(ls m/.snapshots)" = "$kept" ]
    galloper set m snapshots=none
    echo fifth >m/file
    mapfile -t versions < <(smb 'allinfo file' | grep '^@GMT' | sort)
    [ ${#versions[@]} = 2 ]
    smb "get ${versions[1]}\\file back"
    [ "$(cat back)" = fourth ]
}

@test "an old device cannot be opened through a snapshot, nor a cached file once that is deleted" {
    fresh_pool
    mknod -m 666 m/device c 1 3
    echo old >m/file
    galloper snapshot create m kept
    [ "$(stat -c %a m/.snapshots/kept/device)" = 0 ]
    cd m/.snapshots/kept
    cat file
    galloper snapshot delete "$WORK/m" kept
    run ! cat file
    cd "$WORK"
}
