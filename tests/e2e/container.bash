# shellcheck shell=bash
# A real systemd, in a container whose root is $WORK/root. Its /usr is the machine's, read-only,
# under what "make install" puts there. Its disks are /disks/N, which fstab mounts on /mnt/diskN.

stage_installation() {
    export STAGE=$BATS_FILE_TMPDIR/stage
    make -s -C "$GALLOPER_PLAIN_BUILD" install DESTDIR="$STAGE" prefix=/usr sysconfdir=/etc
    # The program under test may be one with sanitizers.
    cp "$GALLOPER_BUILD/galloper" "$STAGE/usr/bin/galloper"
}

make_root() {
    local name n
    mkdir -p root/{usr,etc/{galloper,systemd/system},var/{tmp,log},srv/pool,root,tmp,home}
    chmod 1777 root/tmp root/var/tmp
    for name in /bin /sbin /lib /lib64; do
        [ ! -L $name ] || cp -P $name root/
    done
    mount -t overlay -o "lowerdir=$STAGE/usr:/usr" overlay root/usr
    cp -a /etc/{os-release,ld.so.cache,alternatives} root/etc/
    printf '%s\n' root:x:0:0::/root:/bin/sh user:x:1000:1000::/home:/bin/sh >root/etc/passwd
    printf '%s\n' root:x:0: user:x:1000: >root/etc/group
    openssl rand -hex 16 >root/etc/machine-id
    for name in systemd-{logind,timesyncd,firstboot,sysusers}.service dbus.{service,socket} console-getty.service; do
        ln -s /dev/null "root/etc/systemd/system/$name"
    done
    for n in 1 2 3; do
        mkdir -p root/disks/$n root/mnt/disk$n
        echo "/disks/$n /mnt/disk$n none bind,nofail 0 0"
    done >root/etc/fstab
    mkdir -p root/var/log/journal
    mkdir -m 777 root/devices
    mknod -m 666 root/devices/fuse c 10 229
}

# systemd arranges the cgroups below its own, so it gets new ones.
cgroups() {
    findmnt -rn -t cgroup2 -o TARGET
    findmnt -rn -t cgroup -O name=systemd -o TARGET || true
}

boot() {
    local group
    (
        for group in $(cgroups); do
            mkdir -p "$group/${WORK##*/}"
            echo 0 >"$group/${WORK##*/}/cgroup.procs"
        done
        # It keeps its own state in /run.
        exec unshare --mount sh -ec 'mount -t tmpfs tmpfs /run; exec "$@"' sh \
            systemd-nspawn --boot --quiet --register=no --keep-unit --private-network --console=pipe \
            --link-journal=no --resolv-conf=off --timezone=off --hostname=box --directory root \
            --bind "$WORK/root/devices/fuse:/dev/fuse" --bind "$WORK/reports" -- --unit=multi-user.target \
            "systemd.setenv=ASAN_OPTIONS=$ASAN_OPTIONS" "systemd.setenv=UBSAN_OPTIONS=$UBSAN_OPTIONS"
    ) </dev/null >>log 2>&1 3>&- &
    container=$!
    eventually has_booted
}

has_booted() {
    kill -0 "$container" || exit
    init=$(pgrep -P "$container" -x systemd) && [[ $(inside systemctl is-system-running 2>&1) =~ ^(running|degraded)$ ]]
}

inside() {
    nsenter --target "$init" --all --root --wd env PATH=/usr/sbin:/usr/bin "$@"
}

# In a scope of its own, as the commands of a login are.
in_session() {
    inside systemd-run --quiet --scope bash -ec "$1"
}

await_poweroff() {
    wait "$container"
    container=
}

remove_container() {
    local group
    if [ -n "${container:-}" ]; then
        kill -9 "${init:-$container}" || true
        wait "$container" || true
    fi
    [ -n "$BATS_TEST_COMPLETED" ] || journalctl --directory "$WORK/root/var/log/journal" --lines 120 --no-pager || true
    for group in $(cgroups); do
        [ ! -d "$group/${WORK##*/}" ] || find "$group/${WORK##*/}" -depth -type d -delete
    done
}

# In the test file's mount namespace alone.
lay_installation_over_usr() {
    stage_installation
    mount -t overlay -o "lowerdir=$STAGE/usr:/usr" overlay /usr
    export PATH=$PATH:/usr/sbin
}

lift_installation() {
    ! findmnt -no OPTIONS /usr | grep -qF "$STAGE" || umount -l /usr
}
