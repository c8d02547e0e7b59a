#!/usr/bin/env bats
# What everyday work costs through the kernel, in counts.

load helpers

# io FIELD: of the daemon.
io() {
    awk -v name="$1:" '$1 == name { print $2 }' "/proc/${daemon:?}/io"
}

extents() {
    galloper locate "$1" --json | jq '.extents | length'
}

@test "reading the heads of large files reads little more" {
    dirs 7
    create
    up
    for i in {1..8}; do
        noise 32M "m/$i"
    done
    down
    up_watched
    before=$(io rchar)
    for i in {1..8}; do
        head -c 1M "m/$i" | wc -c
    done
    echo "read $((($(io rchar) - before) >> 10)) KiB"
    # ext4 reads 1.25 MiB of each at the least.
    (($(io rchar) - before <= 8 * 2 * 1310720))
}

@test "a small write is one trip through FUSE, and a second listing reads no names" {
    dirs 3
    create
    up_watched
    before=$(io syscw)
    dd if=/dev/zero of=m/file bs=4k count=5000 status=none
    (($(io syscw) - before < 7500))
    mkdir m/many
    touch m/many/{1..3000}
    ls -f m/many >first
    sync m/file
    before=$(io wchar)
    ls -f m/many >second
    (($(io wchar) - before < 3000))
    cmp first second
}

@test "under relatime, listing and reading write to no disk until the unmount" {
    dirs 3
    create
    up
    mkdir m/folder
    echo text >m/folder/file
    touch -a -d 2001-01-01 m/folder m/folder/file
    remount
    before=$(fingerprint d?)
    ls m/folder
    cat m/folder/file
    sleep 5
    [ "$(fingerprint d?)" = "$before" ]
    remount
    [[ $(stat -c %x m/folder) != 2001* && $(stat -c %x m/folder/file) != 2001* ]]
}

@test "compact orders and frees, mounted or not, and says what it could not do" {
    disks 5
    create
    up
    scatter() {
        fio --name=job --filename="$1" --rw=randwrite --bs=16k --size=16m --fsync=128 --fallocate=none >/dev/null
    }
    scatter m/scattered
    cp m/scattered expected
    noise 4M m/holed
    sync m/holed
    (($(extents m/scattered) > 500))
    run -0 galloper compact m
    [[ $output == "Put 1 file in order"* ]]
    (($(extents m/scattered) < 20))
    same expected m/scattered
    galloper compact m --json | jq -e '. == {ordered_files: 0, rewritten_bytes: 0, freed_bytes: 0}'

    fallocate --punch-hole -o 2M -l 1M m/holed
    scatter m/second
    down
    unplug 5
    refused 1 "backends are away" galloper compact p.conf
    plug 5
    galloper compact p.conf --json | jq -e '.ordered_files == 1 and .freed_bytes >= 1048576'
    fsck_is_clean
}

@test "an idle pool puts a scattered file in order by itself" {
    dirs 3
    create
    up
    fio --name=job --filename=m/file --rw=randwrite --bs=16k --size=16m --fsync=128 --fallocate=none >/dev/null
    cp m/file expected
    is_in_order() {
        (($(extents m/file) < 20))
    }
    run ! is_in_order
    eventually is_in_order
    same expected m/file
}
