# shellcheck shell=bash
# Real SSH servers, each in a network namespace of its own, reached from one more.
# Nothing here touches the machine's own network.

# Prints the process that holds a new, empty network namespace.
new_network() {
    unshare --net sleep 3600 >/dev/null 2>&1 3>&- &
    local holder=$!
    while [ "$(readlink /proc/$holder/ns/net)" = "$(readlink /proc/self/ns/net)" ]; do
        sleep 0.01
    done
    nsenter --target $holder --net ip link set lo up
    echo $holder
}

# Sets $client, whose namespace has a switch that the servers hang off.
start_network() {
    client=$(new_network)
    own "$client"
    on_client ip link add switch type bridge
    on_client ip address add 10.77.0.254/24 dev switch
    on_client ip link set switch up
    ssh-keygen -q -t ed25519 -N '' -f "$WORK/key"
    cat >"$WORK/sshd_config" <<CONF
HostKey $WORK/key
AuthorizedKeysFile $WORK/key.pub
StrictModes no
UsePAM no
PidFile none
MaxSessions 64
SetEnv PATH=$GALLOPER_BUILD:/usr/bin:/bin ASAN_OPTIONS=${ASAN_OPTIONS:-} UBSAN_OPTIONS=${UBSAN_OPTIONS:-}
Subsystem sftp internal-sftp
CONF
    cat >"$WORK/ssh_config" <<CONF
IdentityFile $WORK/key
UserKnownHostsFile /dev/null
StrictHostKeyChecking no
LogLevel ERROR
BatchMode yes
KexAlgorithms curve25519-sha256
Ciphers aes128-gcm@openssh.com
CONF
    # The servers see an empty home and /run, so that nothing of the machine's own is read or left.
    mkdir -p "$WORK/home"
}

on_client() {
    nsenter --target "$client" --net "$@"
}

# start_server N: sshd on 10.77.0.N.
start_server() {
    local server
    server=$(new_network)
    own "$server"
    on_client ip link add "to$1" type veth peer name wire netns "$server"
    on_client ip link set "to$1" master switch up
    nsenter --target "$server" --net sh -ec "ip address add 10.77.0.$1/24 dev wire; ip link set wire up"
    # shellcheck disable=SC2016
    nsenter --target "$server" --net unshare --mount sh -ec \
        'mount -t tmpfs tmpfs /run; mkdir /run/sshd; touch "$1/home/.bashrc"
         [ ! -e ~/.bashrc ] || mount --bind "$1/home/.bashrc" ~/.bashrc
         exec /usr/sbin/sshd -D -e -f "$1/sshd_config"' sh "$WORK" >/dev/null 2>>"$WORK/sshd.log" 3>&- &
    own $!
    until on_client ssh -F "$WORK/ssh_config" "10.77.0.$1" true 2>/dev/null; do
        kill -0 $! || return
        sleep 0.05
    done
}

# mount_server N DIRECTORY MOUNTPOINT: sets $sshfs to the process that serves the mount.
mount_server() {
    mkdir -p "$2" "$3"
    nsenter --target "$client" --net sshfs -f -F "$WORK/ssh_config" "10.77.0.$1:$(realpath "$2")" "$3" 3>&- &
    sshfs=$!
    own $sshfs
    until mountpoint -q "$3"; do
        kill -0 $sshfs || return
        sleep 0.05
    done
}
