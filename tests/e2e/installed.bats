#!/usr/bin/env bats
# What "make install" puts in place, used through the system's own tools.

load helpers
load container

setup_file() {
    lay_installation_over_usr
}

teardown_file() {
    lift_installation
}

daemons() {
    pgrep -f "mount[.a-z]* $WORK/p.conf"
}

shards_of() {
    fingerprint "$1" -path '*/shards/*' -type f
}

commands() {
    galloper --help | awk '/^  [a-z]/ && $1 != "galloper" { print $1 }'
}

page() {
    LC_ALL=C MANWIDTH=200 man -M /usr/share/man "$1"
}

# offered WORD...: the completions of the last word.
offered() {
    COMP_WORDS=(galloper "$@")
    COMP_CWORD=$#
    _galloper galloper "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
    echo "${COMPREPLY[*]}"
}

@test "a user installs below a prefix, and uninstalls" {
    # The capability only lets the user read a checkout that lies in root's home.
    local file as_user=(setpriv --reuid nobody --regid nogroup --clear-groups
        --inh-caps +dac_read_search --ambient-caps +dac_read_search)
    install -d -o nobody home
    "${as_user[@]}" make -s -C "$GALLOPER_PLAIN_BUILD" install prefix="$WORK/home"
    for file in bin/galloper sbin/{mkfs,mount,mount.fuse,umount.fuse,fsck}.galloper; do
        [[ $("home/$file" --version) == "galloper "* ]]
    done
    ls home/share/{man/man8/galloper.8,man/man5/galloper.conf.5,bash-completion/completions/galloper} \
        home/share/{galloper/galloper_dask.py,doc/galloper/examples/disks.conf}
    "$TESTS/../tools/check-links" home/share/doc/galloper
    grep -F "ExecStart=$WORK/home/bin/galloper " home/lib/systemd/system/galloper@.service
    "${as_user[@]}" make -s -C "$GALLOPER_PLAIN_BUILD" uninstall prefix="$WORK/home"
    [ -z "$(find home ! -type d)" ]
}

@test "mkfs, mount, umount and fsck take the type galloper, and umount waits" {
    dirs 5
    mkfs -t galloper p.conf d?
    noise 20M data
    for type in galloper fuse.galloper; do
        mount -t "$type" "$WORK/p.conf" m
        [ "$(findmnt -no FSTYPE m)" = fuse.galloper ]
        daemons
        cp data "m/$type"
        umount m
        run ! daemons
        fsck -t galloper -n "$WORK/p.conf"
    done
    flip "$(shard_files d1 | head -n 1)" 10000
    run -4 fsck -t galloper -n "$WORK/p.conf"
    run -1 fsck -t galloper -y "$WORK/p.conf"
    fsck -t galloper -a "$WORK/p.conf"
    mount -t galloper -o ro p.conf m
    same data m/galloper
    same data m/fuse.galloper
    run ! touch m/new
    umount m
    refused 32 "did you mean 'degraded'" mount -t galloper -o degarded p.conf m
}

@test "fstab with a late disk: mount -a twice starts one daemon, and nothing is rebuilt" {
    disks 7
    mkdir spare
    create --spare spare
    noise 8M data
    up
    cp data m/
    down
    local before
    before=$(shards_of disk3)
    unplug 3
    sed "s|/etc/galloper/pool.conf|$WORK/p.conf|; s|/srv/pool|$WORK/m|" /usr/share/doc/galloper/examples/fstab >fstab
    sed -i 's/defaults,nofail,noatime/&,_netdev,x-systemd.after=\/mnt\/disk1/' fstab
    grep defaults,nofail,noatime,_netdev,x-systemd fstab
    mount -a --fstab fstab
    mount -a --fstab fstab
    [ "$(daemons | wc -l)" = 1 ]
    [ "$(findmnt -no OPTIONS m | grep -c '^rw')" = 1 ]
    same data m/data
    state_is degraded
    plug 3
    eventually state_is healthy
    umount m
    run ! daemons
    [ "$(shards_of disk3)" = "$before" ]
    [ "$(shard_bytes spare)" = 0 ]
    fsck_is_clean
}

@test "mount(8) remounts a pool, and keeps other users out of one that is owner_only" {
    dirs 3
    create
    mkdir user
    mount -t galloper -o nosuid,noatime "$WORK/p.conf" m
    echo shared >m/file
    [ "$(as nobody 'cat ../m/file')" = shared ]
    mount -o remount,ro m
    [[ $(findmnt -no OPTIONS m) == ro,nosuid,*noatime* ]]
    mount -o remount,rw,noexec m
    [[ $(findmnt -no OPTIONS m) == rw,nosuid,*noexec,noatime* ]]
    echo more >>m/file
    refused 32 "cannot change who is let in" mount -o remount,owner_only m
    umount m
    mount -t galloper -o owner_only "$WORK/p.conf" m
    refused 1 "Permission denied" as nobody 'cat ../m/file'
    umount m
    page mount.galloper | grep -q 'mount(8) takes private for itself'
}

@test "umount -f, umount -l and unmount --force return although the daemon is stopped" {
    dirs 3
    create
    for command in 'umount -f' 'umount -l' 'galloper unmount --force'; do
        up_watched
        echo "$command" >m/file
        kill -STOP "${daemon:?}"
        # shellcheck disable=SC2086
        timeout -s KILL 60 $command m
        run ! grep -F " $WORK/m " /proc/self/mounts
        kill -CONT "$daemon"
        wait "$daemon"
        up
        [ "$(cat m/file)" = "$command" ]
        down
    done
}

@test "the generator orders a pool after its disks, wants them, and makes no cycle with the network" {
    mkdir out configs mnt
    ln -s mnt/far link
    printf '[pool]\n[backend a]\npath = %s\n[backend b]\npath = %s\n' '/mnt/my disk-1/pool' "$WORK/link/pool" >configs/p.conf
    cat >fstab <<FSTAB
/dev/sdb /mnt/my\\040disk-1 ext4 nofail 0 0
/dev/sdc /mnt/unrelated ext4 defaults 0 0
server:/ $WORK/mnt/far nfs defaults 0 0
$WORK/configs/p.conf /srv/early galloper defaults 0 0
$WORK/configs/p.conf /srv/late galloper nofail 0 0
FSTAB
    SYSTEMD_FSTAB=fstab galloper generate-order "$WORK/configs" out
    near=$(systemd-escape --path '/mnt/my disk-1').mount far=$(systemd-escape --path "$WORK/mnt/far").mount
    order_of() {
        grep -E '^(Wants|After|Requires)=' "out/$1.d/50-galloper.conf" | grep -v '=var'"\(-tmp\)\?.mount" | paste -s
    }
    [ "$(order_of galloper@p.service)" = "Wants=$near	After=$near	Wants=$far	After=$far" ]
    [ "$(order_of srv-late.mount)" = "$(order_of galloper@p.service)" ]
    [ "$(order_of srv-early.mount)" = "Wants=$near	After=$near	Wants=$far" ]
}

@test "systemd accepts the units" {
    run -0 systemd-analyze verify galloper@pool.service galloper-metrics@pool.{service,timer}
    [[ $output != *galloper* ]]
}

@test "the example configs make pools" {
    for example in /usr/share/doc/galloper/examples/*.conf; do
        # The servers are imaginary, so their commands run here.
        sed "s|= /mnt/|= $WORK/|; s|= ssh .*|= sh -c|" "$example" >p.conf
        sed -n 's/^path = //p' p.conf | xargs mkdir
        galloper create p.conf
        state_is healthy
    done
}

@test "bash completes commands, options, codes and keys" {
    # shellcheck source=conf/galloper.bash
    . /usr/share/bash-completion/completions/galloper
    [ "$(offered '')" = "--help --version $(commands | xargs)" ]
    [ "$(offered re)" = "repair remove replace" ]
    [ "$(offered status --p)" = --prometheus ]
    [ "$(offered create p.conf --code cl)" = clay: ]
    [ "$(offered set p.conf scr)" = scrub_every= ]
    [ "$(offered mount p.conf m -o deg)" = degraded ]
    [ -z "$(offered mount p.)" ]
}

@test "the manual renders, and names every command, option and key" {
    local name word keys
    for name in galloper galloper.conf {mkfs,mount,mount.fuse,umount.fuse,fsck}.galloper; do
        LC_ALL=C.UTF-8 MANWIDTH=80 man --warnings=w -M /usr/share/man "$name" >text 2>warnings
        diff /dev/null warnings
        grep -qF "$name" text
    done
    page galloper >text
    for name in $(commands); do
        grep -E "^ {7}$name " text
        for word in $(galloper "$name" --help | grep -oE '^  --[a-z-]+'); do
            grep -qe "$word" text || { echo "$word is missing" && false; }
        done
    done
    page galloper.conf >text
    keys=$(sed -n 's/^ *{"\([a-z_]*\)", .*KEY_IS.*/\1/p' "$TESTS/../src/config/keys.c")
    [ -n "$keys" ]
    for word in $keys; do
        grep -E "^ {7}$word( |$)" text
    done
}
