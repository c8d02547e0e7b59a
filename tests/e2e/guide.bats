#!/usr/bin/env bats
# shellcheck disable=SC2016 # Scripts in single quotes are for another shell.
# The commands of the guides and of the README, with their paths moved into the test's.

load helpers

# commands_of PAGE [HEADING]: of the whole page, or of one section.
commands_of() {
    awk -v heading="## ${2:-}" '/^## / { inside = $0 == heading } inside || heading == "## "' "$TESTS/../$1" |
        sed -n '/^```sh$/,/^```$/{/^```/!p}' | sed -E "s#([ >\"])/#\1$WORK/#g"
}

# real_disks SIZE PATH...: ext4, each on a loop device.
real_disks() {
    local size=$1 path
    shift
    for path in "$@"; do
        mkdir -p "$path"
        truncate -s "$size" "$path.image"
        mkfs.ext4 -q -m 0 -E lazy_itable_init=0,lazy_journal_init=0 "$path.image"
        mount -o loop "$path.image" "$path"
    done
}

# How many reads and writes each disk has done.
disk_activity() {
    local path
    for path in "$@"; do
        awk '{ print $1, $5 }' "/sys/block/$(basename "$(findmnt -no SOURCE "$path")")/stat"
    done
}

# Changes when the kernel drops inodes, which must then be read again, or someone syncs every disk.
disturbances() {
    grep ^slabs_scanned /proc/vmstat
    disk_activity mnt/bystander
}

# is_left_alone COMMAND...: whether the disks do nothing meanwhile, though none of their pages is cached.
is_left_alone() {
    local files before calm
    for _ in {1..20}; do
        calm=$(disturbances)
        files=$(find mnt/disk{1..3} -type f && printf '%s\n' mnt/disk{1..3} | xargs -n 1 findmnt -no SOURCE)
        sync -f mnt/disk{1..3}
        before=$(disk_activity mnt/disk{1..3})
        xargs -I{} dd if={} iflag=nocache count=0 status=none <<<"$files"
        sleep 3
        "$@"
        sleep 1
        diff <(echo "$before") <(disk_activity mnt/disk{1..3}) && return
        sleep 0.5 # A sync comes to one disk after another.
        [ "$(disturbances)" != "$calm" ] || break
    done
    return 1
}

@test "every command of the operator's guide works, and the data is there until the pool is destroyed" {
    mkdir -p var/lib/prometheus/node-exporter mnt/disk{1..10}
    noise 20M data
    commands_of docs/operating.md | sed -e '/^galloper mount .*pool$/a cp data srv/pool/' \
        -e '/^galloper destroy/i galloper extract etc/galloper/pool.conf saved; galloper status etc/galloper/pool.conf --json >last' >script
    [ "$(wc -l <script)" -gt 20 ]
    bash -ex script
    cmp data saved/data
    [ "$(jq -r '[.code, .survive] | join(" ")' last)" = "galloper:4,2,1 2" ]
    [ -z "$(find mnt etc -type f)" ]
}

@test "a pool set up as the guide says leaves its disks alone while it is listed and watched" {
    real_disks 100M mnt/disk{1..3} mnt/bystander
    mkdir -p etc/galloper srv/pool
    galloper create etc/galloper/pool.conf mnt/disk{1..3}
    galloper mount etc/galloper/pool.conf srv/pool
    cp -r /usr/include/linux srv/pool/
    galloper unmount srv/pool
    galloper mount etc/galloper/pool.conf srv/pool
    commands_of docs/operating.md "Let the disks sleep" | grep . >script
    bash -ex script
    look() {
        ls -lR srv/pool && df srv/pool && galloper status srv/pool
    } >/dev/null
    eventually is_left_alone true
    # A write that a disk has only cached would wake it later.
    written=$(fingerprint mnt/disk{1..3})
    eventually is_left_alone true
    is_left_alone look
    [ "$(fingerprint mnt/disk{1..3})" = "$written" ]
    run ! is_left_alone touch srv/pool/new
}

@test "files move in from mergerfs on disks that are over half full, and the pool moves on" {
    real_disks 160M mnt/disk{1..3}
    mkdir mnt/storage mnt/bay{1..3} expected
    for n in 1 2 3 4 5; do
        mkdir "expected/set $n" mnt/disk{1,2}/"set $n"
        for disk in 1 2; do
            noise 16M "expected/set $n/$disk"
            cp "expected/set $n/$disk" "mnt/disk$disk/set $n/"
        done
    done
    noise 80M mnt/disk3/snapraid.parity
    mergerfs "$WORK/mnt/disk1:$WORK/mnt/disk2" mnt/storage 3>&-
    mkfifo "mnt/disk2/set 1/pipe"
    # The second is hidden behind the first.
    echo shown | tee "expected/set 5/twice" >"mnt/disk1/set 5/twice"
    echo hidden | tee "expected/set 5/renamed" >"mnt/disk2/set 5/twice"
    [ "$(cat "mnt/storage/set 5/twice")" = shown ]
    umount mnt/storage
    commands_of docs/moving.md "From mergerfs or SnapRAID, on the same disks" >script
    run -1 bash -e script
    [[ $output == *"Stopped at $WORK/mnt/disk2/set 5"*twice* ]]
    mv "mnt/disk2/set 5"/{twice,renamed}
    { sed -n '/^move_in()/,/^}/p' script && echo 'cd mnt/disk2 && move_in "set 5"/* && move_in *'; } | bash -e
    [ "$(find mnt/disk? -mindepth 1 -maxdepth 1 -printf '%f\n' | sort -u | xargs)" = ".galloper lost+found" ]
    [ -p "srv/media/set 1/pipe" ]
    rm "srv/media/set 1/pipe"
    diff -r expected srv/media

    commands_of docs/moving.md "To other paths" |
        sed -e "s#|/mnt#|$WORK/mnt#g" -e '/^sed/i for n in 1 2 3; do umount mnt/disk$n; mount -o loop mnt/disk$n.image mnt/bay$((n % 3 + 1)); done' >script
    bash -ex script
    diff -r -x lost+found expected srv/media

    # As a machine of another name and id.
    commands_of docs/moving.md "To another machine" >script
    head -n 1 script | bash -ex
    rm etc/galloper/media.conf
    mkdir other-etc
    openssl rand -hex 16 >other-etc/machine-id
    unshare --mount --uts bash -ec "hostname other; mount -t overlay -o lowerdir=other-etc:/etc overlay /etc
        $(tail -n +2 script); diff -r -x lost+found expected srv/media; galloper unmount srv/media"
    galloper fsck etc/galloper/moved.conf
}

@test "the README's first pool works" {
    commands_of README.md >script
    [ "$(wc -l <script)" -gt 3 ]
    bash -ex script
    galloper fsck pool.conf
}
