#!/usr/bin/env bats
# Each mistake gets one line that says what to do, and changes nothing.

load helpers

@test "create refuses what it cannot make, and leaves nothing behind" {
    dirs 4
    mkdir full
    touch full/precious
    ln -s d1 alias
    before=$(fingerprint d? full)
    refused 1 "L must divide K" galloper create p.conf d? --code galloper:3,2,1
    refused 1 "did you mean 'galloper'" galloper create p.conf d? --code galoper:2,0,1
    refused 1 "needs 7 directories" galloper create p.conf d? --code galloper:4,2,1
    refused 1 "at least 2" galloper create p.conf d1
    refused 1 "3 values for 4" galloper create p.conf d? --weights 1,2,3
    refused 1 "positive number" galloper create p.conf d? --weights 1,2,0,4
    refused 1 "did you mean 'io_timeout'" galloper create p.conf d? --set io_timeot=1s
    refused 1 "does not exist" galloper create p.conf d? absent
    refused 1 "is not empty" galloper create p.conf d? full
    refused 1 "same directory" galloper create p.conf d1 d2 d1/
    refused 1 "same directory" galloper create p.conf d? alias
    refused 1 "already exists" galloper create d1 d2 d3
    refused 1 "keep it elsewhere" galloper create d1/p.conf d?
    refused 1 "cannot reach" galloper create absent/p.conf d?
    [ "$(fingerprint d? full)" = "$before" ]
    [ ! -e p.conf ]
}

@test "a create that fails halfway takes its labels back" {
    dirs 3
    mkdir d4
    mount -t tmpfs -o ro tmpfs d4
    refused 1 "cannot write to $WORK/d4" galloper create p.conf d?
    [ -z "$(find d? -mindepth 1)" ]
}

@test "backends that share a device get a warning, and a directory in a pool is refused" {
    dirs 3
    mkdir other
    run -0 galloper create p.conf d?
    [[ $output == *"warning: d1 shares a device"* ]]
    before=$(fingerprint d? other)
    refused 1 "already in a pool" galloper create q.conf other d2
    refused 1 "already in a pool" galloper create p.conf
    [ "$(fingerprint d? other)" = "$before" ]
}

@test "a second mount, and fsck, are refused while the pool is mounted" {
    dirs 3
    create
    mkdir m2
    up
    refused 1 "already mounted on $WORK/m" galloper mount p.conf m2
    refused 1 "already mounted" galloper mount p.conf m
    refused 8 "galloper scrub" galloper fsck p.conf
    (cd m && refused 1 "in use" galloper unmount "$WORK/m")
    refused 1 "no pool is mounted" galloper unmount m2
    echo still >m/works
}

@test "a broken config or mount point is named with its file and line" {
    dirs 3
    create
    refused 1 "make it first" galloper mount p.conf absent
    refused 2 "did you mean 'degraded'" galloper mount p.conf m -o degarded
    refused 1 "p.conf:8: the backend $WORK/d1 lies under the mount point" galloper mount p.conf .
    refused 1 "holds the mount point" galloper mount p.conf d1/galloper-*
    sed -i 's/^weight/wieght/' p.conf
    refused 1 "p.conf:9: there is no key 'wieght'; did you mean 'weight'?" galloper mount p.conf m
    refused 4 "p.conf:9" galloper status p.conf
    refused 8 "p.conf:9" galloper fsck p.conf
    refused 4 "not a text file" galloper status /bin/sh
    refused 4 "no pool is mounted" galloper status m
}

@test "usage errors have their own exit status, and a suggestion" {
    refused 2 "did you mean 'status'" galloper stauts
    refused 2 "did you mean '--json'" galloper status p.conf --jsno
    refused 2 "usage: galloper mount" galloper mount p.conf
    refused 2 "needs a value" galloper create p.conf --code
    refused 16 "usage: galloper fsck" galloper fsck
    refused 16 "choose one" galloper fsck -n -y p.conf
    refused 16 "need -y" galloper fsck --keep d1 p.conf
    galloper --version | grep -q '^galloper [0-9]'
    for command in $(galloper --help | awk '/^  [a-z-]+  / && $1 != "galloper" { print $1 }'); do
        galloper "$command" --help | grep -q "^Example"
    done
}

@test "a later format, or a feature that is needed, is refused by name" {
    dirs 3
    create
    relabel() {
        python3 "$TESTS/e2e/relabel.py" "$@" d?/*/label
    }
    relabel 2 "" ""
    refused 1 "format version 2" galloper mount p.conf m
    relabel 1 telepathy ""
    refused 1 "feature 'telepathy'" galloper mount p.conf m
    relabel 1 "" foresight
    before=$(fingerprint d?)
    run -0 up
    [[ $output == *"read-only"*"feature 'foresight'"* ]]
    down
    [ "$(fingerprint d?)" = "$before" ]
}

@test "set refuses an index_dir that would stop the next mount, and warns of what cannot work" {
    dirs 5
    create
    up
    before=$(cat p.conf)
    refused 1 "must be a writable directory" galloper set m index_dir=absent
    [ "$(cat p.conf)" = "$before" ]
    [ -z "$(galloper set m d1.domain=a d2.domain=a on_event=/bin/true 2>&1)" ]
    refused 0 "one domain must hold 3" galloper set m d3.domain=a
    refused 0 "cannot be run" galloper set m d3.domain=b 'on_event=/bin/echo hi'
    refused 1 "inside the pool itself" galloper set m index_dir=m
}

@test "create refuses the config of a pool whose disks are unmounted, and mount does not suggest it" {
    disks 3
    create --set wake_timeout=1s
    unplug 1 2 3
    before=$(cat p.conf)
    refused 1 "mount its disks" up
    [[ $(up 2>&1) != *create* ]]
    refused 1 "has an id" galloper create p.conf
    [ "$(cat p.conf)" = "$before" ]
    [ -z "$(find d? -mindepth 1)" ]
}

@test "add and replace refuse any way into the pool itself, and remove drops a section without a member" {
    dirs 3
    create
    printf '[backend never]\npath = %s\n' "$WORK/never" >>p.conf
    up
    mkdir m/inside bound
    ln -s m/inside link
    mount --bind m/inside bound
    before=$(cat p.conf)
    for path in m/inside link bound; do
        refused 1 "inside the pool itself" galloper add m $path
        refused 1 "inside the pool itself" galloper replace m d1 $path
    done
    umount bound
    [ "$(cat p.conf)" = "$before" ]
    [ -z "$(ls -A m/inside)" ]
    backend_is never unused
    galloper remove m never
    holds '[.backends[].name] == ["d1", "d2", "d3"]'
    refused 1 "not one of this pool's backends" galloper remove m never
}
