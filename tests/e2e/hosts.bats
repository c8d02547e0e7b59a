#!/usr/bin/env bats
# shellcheck disable=SC2016 # Scripts in single quotes are for another shell.
# More than one host, or what looks like one, on the same backends.

load helpers
load servers

# on NAME MACHINE-ID SCRIPT: as a host with that name, machine-id and a /run/lock of its own.
on() {
    install -d -m 1777 "locks-$1-$2"
    mkdir -p "etc-$2"
    printf '%032d\n' "$2" >"etc-$2/machine-id"
    unshare --mount --uts bash -ec "hostname $1; mount -t overlay -o lowerdir=etc-$2:/etc overlay /etc
        mount --bind locks-$1-$2 /run/lock; $3"
}

# writer_on NAME MACHINE-ID CONF SCRIPT: mounts there, and runs the script, in the job $writer.
# The daemon's process is in the file `daemon`.
writer_on() {
    on "$1" "$2" "galloper mount -f $3 m 2>>log & echo \$! >daemon
        until mountpoint -q m; do sleep 0.05; done
        touch mounted; $4" 3>&- &
    writer=$!
    own $writer
    eventually test -e mounted
}

await_file='await() { until [ -e "$1" ]; do sleep 0.05; done; }'

@test "over sshfs with default options, a takeover right after a refusal loses nothing" {
    start_network
    start_server 1
    for n in 1 2 3; do
        mount_server 1 "remote$n" "d$n"
        mount_server 1 "remote$n" "b$n"
    done
    create
    sed "s|= $WORK/d|= $WORK/b|" p.conf >b.conf
    noise 1M big
    echo small >small
    writer_on a 1 p.conf "$await_file; cp big m/first; sync m/first; touch began; await refused
        galloper scrub m >/dev/null
        for n in 1 2 3 4 5; do dd if=\$( ((n % 2)) && echo big || echo small) of=m/\$n bs=1M conv=fsync status=none; done
        kill -9 \$(cat daemon)"
    eventually test -e began
    refused 1 "in use on the host a" on b 2 'galloper mount b.conf m'
    run -0 on b 2 'galloper status b.conf'
    [[ $output == *"the host a has the pool"*"-o takeover"* ]]
    touch refused
    wait "$writer"
    compare='for n in first 1 3 5; do cmp big $0/$n; done; cmp small $0/2; cmp small $0/4'
    on b 2 'galloper mount b.conf m -o takeover; sh -ec '"${compare@Q}"' m; galloper status m; galloper unmount m
        galloper fsck b.conf'
    # The first host's caches are as stale now, and it only reads.
    on a 1 'galloper extract p.conf saved; sh -ec '"${compare@Q}"' saved; galloper fsck p.conf'
}

@test "a container with the same name and machine-id is refused, and if it is forced nothing is lost" {
    dirs 3
    create
    writer_on same 1 p.conf "$await_file; await busy; n=0
        while ((++n)) && echo \$n | dd of=m/\$n conv=fsync status=none 2>/dev/null; do echo \$n >>acknowledged; done
        galloper unmount --force m 2>/dev/null || true"
    twin() {
        on same 1 "mount -t tmpfs -o mode=1777 tmpfs /run/lock; $1"
    }
    refused 1 "takeover" twin 'galloper mount p.conf m'
    touch busy
    eventually test -s acknowledged
    refused 1 "takeover" twin 'galloper mount p.conf m'
    refused 1 "takeover" twin 'galloper repair p.conf'
    twin 'galloper mount p.conf m -o takeover; echo theirs >m/theirs; galloper unmount m'
    wait "$writer"
    up
    [ "$(cd m && xargs cat <../acknowledged)" = "$(cat acknowledged)" ]
    [ -e m/theirs ]
}

@test "after a crash the same machine mounts under another name, and another machine is told what to do" {
    dirs 3
    create
    writer_on before 1 p.conf 'echo kept | dd of=m/file conv=fsync status=none; kill -9 $(cat daemon)'
    wait "$writer"
    on stranger 2 'galloper status p.conf --json' | jq -e '.owner == "before" and (.action | contains("takeover"))'
    refused 1 "takeover" on stranger 2 'galloper mount p.conf m'
    [ "$(on after 1 'galloper mount p.conf m; cat m/file; galloper unmount m')" = kept ]
}

@test "status names the host that has the pool, from a read-only mount too, and destroy refuses" {
    dirs 3
    mkdir view
    create
    writer_on first 1 p.conf "$await_file; await leave; galloper unmount m"
    for machine in 1 2; do
        on second $machine 'galloper status p.conf' | grep 'owner: another host, first'
        on second $machine 'galloper mount p.conf view -o ro; galloper status view; galloper unmount view' >said
        grep 'owner: another host, first' said
        grep 'remount,rw,takeover' said
        refused 1 "in use on the host first" on second $machine 'galloper destroy p.conf --yes'
    done
    touch leave
    wait "$writer"
    on second 2 'galloper status p.conf --json' | jq -e '.owner == null'
    fsck_is_clean
}

@test "where every backend holds two histories, each can be read and kept, as the refusal says" {
    dirs 3
    create
    mkdir start left right
    cp -a d? start/
    for side in left right; do
        noise 1M $side.data
        up
        cp $side.data m/$side
        sync m/$side
        down
        mv d? $side/
        cp -a start/d? .
    done
    reunite() {
        rm -r d?
        cp -a left/d? .
        cp -a right/d? .
    }
    reunite
    run -1 up
    mapfile -t histories < <(grep -oP -e '--from \K[^'"'"']+' <<<"$output")
    [ "${#histories[@]}" = 2 ]
    run -1 galloper extract p.conf newest
    [[ $output == *"only the newest history"* && -n $(ls newest) ]]
    up -o ro 2>>log
    [ "$(ls m)" = "$(ls newest)" ]
    down
    galloper extract p.conf by-backend --from d2
    for history in "${histories[@]}"; do
        reunite
        galloper extract p.conf "$history" --from "$history"
        side=$(ls "$history")
        cmp "$side.data" "$history/$side"
        run -1 galloper fsck -y --keep "$history" p.conf
        fsck_is_clean
        up
        [ "$(ls m)" = "$side" ]
        cmp "$side.data" "m/$side"
        down
    done
    ls history-*/left history-*/right
    refused 1 "do not hold all of" galloper extract p.conf none --from history-00000000
}

@test "remount,rw shows what another host wrote while this one only read, in files that are open too" {
    dirs 3
    create
    up
    mkdir m/folder m2
    echo old | tee m/{changed,deleted,renamed} >/dev/null
    up -o remount,ro
    exec 7<m/changed
    cat m/{changed,deleted,renamed}
    run ! ls m/folder/new m/moved
    on other 2 'galloper mount p.conf m2; cd m2; echo new >changed; rm deleted; mv renamed moved
        echo new >folder/new; cd ..; galloper unmount m2' 7<&-
    up -o remount,rw
    [ "$(cat - m/folder/new m/moved <&7 | xargs)" = "new new old" ]
    exec 7<&-
    [ ! -e m/deleted ]
    [ ! -e m/renamed ]
    echo mine >m/deleted
    down
    fsck_is_clean
}
