#!/usr/bin/env bats
# shellcheck disable=SC2016 # Scripts in single quotes are for another shell.
# Boot and shutdown under a real systemd, with the disks in fstab as `nofail`.

load helpers
load container

setup_file() {
    stage_installation
}

teardown() {
    remove_container
    clean_up
}

CONF=/etc/galloper/pool.conf
FSTAB_LINE="$CONF /srv/pool galloper defaults,nofail 0 0"

booted_with_pool() {
    make_root
    noise 20M root/data
    boot
    inside galloper create $CONF /mnt/disk{1,2,3} 2>>log
}

@test "the metrics unit works before node_exporter is installed" {
    booted_with_pool
    inside systemctl start galloper@pool galloper-metrics@pool
    promtool check metrics <root/var/lib/prometheus/node-exporter/galloper-pool.prom
    grep -x 'galloper_state{.*state="healthy"} 1' root/var/lib/prometheus/node-exporter/galloper-pool.prom
}

@test "an encrypted pool's unit asks through systemd, or takes a credential" {
    make_root
    boot
    inside galloper create $CONF /mnt/disk{1,2,3} --encrypt <<<sesame 2>>log
    inside systemctl start --no-block galloper@pool
    eventually inside sh -ec 'printf sesame | /lib/systemd/systemd-reply-password 1 "$(sed -n s/^Socket=//p /run/systemd/ask-password/ask.*)"'
    eventually inside mountpoint -q /srv/pool
    inside systemctl stop galloper@pool
    mkdir root/etc/systemd/system/galloper@pool.service.d
    printf '%s\n' '[Service]' SetCredential=galloper.key:sesame >root/etc/systemd/system/galloper@pool.service.d/key.conf
    inside systemctl daemon-reload
    inside timeout 100 systemctl start galloper@pool
    inside mountpoint /srv/pool
}

# It says nothing of the pool, and takes a while to stop, so the disks would be gone by then.
start_saver() {
    inside systemd-run --quiet --remain-after-exit \
        --property 'ExecStop=/bin/sh -c "sleep 2; cp /data /srv/pool/saved"' true
}

copy_and_power_off() {
    in_session 'cp /data /srv/pool/copied; systemctl poweroff' || true
    await_poweroff
}

# kept FILE...: they are whole, on every disk, and no ordering cycle was broken on the way.
kept() {
    local file
    sed "s|= /mnt/disk|= $WORK/root/disks/|" root$CONF >p.conf
    galloper extract p.conf out
    for file in "$@"; do
        cmp root/data "out/$file"
    done
    fsck_is_clean
    [ -z "$(ls -A root/srv/pool)" ]
    journalctl --directory root/var/log/journal >journal
    grep -q 'Unmounting mnt-disk1' journal
    run ! grep 'ordering cycle' journal
}

@test "poweroff keeps a file just copied, and what a service saves as it stops: with the unit" {
    booted_with_pool
    inside systemctl start galloper@pool
    start_saver
    copy_and_power_off
    kept copied saved
}

@test "the same with a line in fstab" {
    booted_with_pool
    echo "$FSTAB_LINE" >>root/etc/fstab
    inside systemctl daemon-reload
    inside systemctl start srv-pool.mount
    start_saver
    copy_and_power_off
    kept copied saved
}

@test "the same mounted by hand, in use, and on a disk that was added since" {
    booted_with_pool
    mkdir root/disks/4 root/mnt/disk4
    echo "/disks/4 /mnt/disk4 none bind,nofail 0 0" >>root/etc/fstab
    inside systemctl daemon-reload
    inside systemctl start mnt-disk4.mount
    in_session "galloper mount $CONF /srv/pool; galloper replace /srv/pool disk3 /mnt/disk4"
    inside systemd-run --quiet --property KillMode=none --working-directory /srv/pool sleep 1000
    start_saver
    copy_and_power_off
    kept copied saved
}

@test "a service that mounts the pool itself can save to it as it stops" {
    booted_with_pool
    cat >root/app <<END
galloper mount $CONF /srv/pool
trap 'sleep 1; cp /data /srv/pool/saved; exit' TERM
while :; do sleep 1 & wait; done
END
    inside systemd-run --quiet sh /app
    eventually inside galloper status /srv/pool
    copy_and_power_off
    kept copied saved
}

@test "poweroff keeps what is in an image, and in a pool, that are stored in the pool" {
    booted_with_pool
    inside systemctl start galloper@pool
    inside sh -ec 'cd /srv; mkdir inner image pool/in1 pool/in2; mkfs.ext4 -q pool/image 100M
        galloper create /etc/inner.conf /srv/pool/in?' 2>>log
    in_session 'galloper mount /etc/inner.conf /srv/inner'
    loop=$(losetup --find --show "/proc/${init:?}/root/srv/pool/image")
    cp -a "$loop" "/proc/$init/root/dev/image"
    inside mount /dev/image /srv/image
    losetup --detach "$loop"
    inside systemd-run --quiet --remain-after-exit \
        --property 'ExecStop=/bin/sh -c "sleep 1; cp /data /srv/inner/; cp /data /srv/image/"' true
    copy_and_power_off
    kept copied
    e2fsck -E journal_only -y out/image
    debugfs -R 'cat data' out/image | cmp - root/data
    sed "s|= /srv/pool|= $WORK/out|" root/etc/inner.conf >inner.conf
    galloper extract inner.conf inner
    cmp root/data inner/data
}

@test "a user's own mount keeps a file just copied, and its disks unmount while it is idle" {
    make_root
    noise 20M root/data
    chown 1000:1000 root/{disks/?,srv/pool,etc/galloper}
    boot
    as_user="setpriv --reuid 1000 --regid 1000 --clear-groups"
    in_session "$as_user sh -ec 'galloper create $CONF /mnt/disk?; galloper mount $CONF /srv/pool'" 2>>log
    eventually inside umount /mnt/disk1
    inside mount /mnt/disk1
    eventually inside galloper status $CONF
    in_session "$as_user cp /data /srv/pool/copied; systemctl poweroff" || true
    await_poweroff
    kept copied
}

@test "at boot the unit and an fstab line wait for a slow disk, and do without a dead one" {
    booted_with_pool
    mkdir root/disks/{1,2,3}b root/srv/other
    inside sh -ec 'for n in 1 2 3; do mkdir /mnt/other$n
        echo "/disks/${n}b /mnt/other$n none bind,nofail" >>/etc/fstab; mount /mnt/other$n; done'
    inside galloper create /etc/other.conf /mnt/other{1,2,3} 2>>log
    echo "/etc/other.conf /srv/other galloper defaults 0 0" >>root/etc/fstab
    inside systemctl enable galloper@pool
    inside systemctl poweroff || true
    await_poweroff

    sed -i -E '/(disk|other)1 /s|^/disks/[^ ]* ([^ ]*) none bind|dead \1 no-such-type defaults|
        /(disk|other)2 /s|nofail|nofail,x-systemd.requires=slow.service|' root/etc/fstab
    # For longer than a mount waits by itself.
    printf '[Unit]\nDefaultDependencies=no\n[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=/bin/sleep 13\n' \
        >root/etc/systemd/system/slow.service
    boot
    for pool in pool other; do
        inside cp /data /srv/$pool/copied
        inside galloper status /srv/$pool --json | jq -e '[.backends[].state] == ["missing", "online", "online"]'
    done
    inside journalctl --boot >journal
    run ! grep -e 'read-only' -e 'ordering cycle' journal
}

@test "the unit serves again after kill -9, even if the dead mount is in use; an idle disk unmounts" {
    booted_with_pool
    inside systemctl start galloper@pool
    inside dd if=/data of=/srv/pool/copied conv=fsync status=none
    inside systemd-run --quiet --working-directory /srv/pool sleep 1000
    inside kill -9 "$(inside systemctl show --property MainPID --value galloper@pool)"
    eventually inside galloper status /srv/pool
    inside cmp /data /srv/pool/copied
    [ "$(inside findmnt -rn /srv/pool | wc -l)" = 1 ]
    eventually inside systemctl stop mnt-disk2.mount
    inside cp /data /srv/pool/more
    inside systemctl stop galloper@pool
    run ! inside mountpoint -q /srv/pool
    inside galloper status $CONF --json | jq -e '.files == 3'
}
