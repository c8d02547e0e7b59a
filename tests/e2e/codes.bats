#!/usr/bin/env bats
# Every family as a working pool, repairing at its bound.

load helpers
load servers

# Helpers that run on this machine, through a shell as they would on a server.
local_helpers() {
    for backend in d[0-9]*; do
        echo "$backend.shell=sh -c"
    done | xargs -d '\n' galloper set p.conf
}

# pool_of CODE: one segment.
pool_of() {
    rm -rf d[0-9]* p.conf
    for n in $(seq -w 1 "$(galloper explain "$1" --json | jq .backends)"); do
        mkdir "d$n"
    done
    galloper create p.conf d[0-9]* --code "$1" --accept-risk >/dev/null 2>>log
    [ -e big ] || noise 14M big
    up
    dd if=big of=m/big bs=14M status=none
    down
}

# repairs LOST RECEIVED: deletes these shards of each segment, in hex. They must come back the same,
# from that many shards' worth, within 3%.
repairs() {
    local lost=() count=0 shard
    for shard in $1; do
        mapfile -t -O ${#lost[@]} lost < <(shard_files d[0-9]* | grep "\.$shard$")
        ((++count))
    done
    sha256sum "${lost[@]}" >sums
    rm "${lost[@]}"
    galloper repair p.conf --json >out
    sha256sum --quiet --check sums
    jq -c "[\"$1\", $2, .transferred_bytes / .rebuilt_bytes * $count]" out
    jq -e ".transferred_bytes / .rebuilt_bytes * $count / ($2) | . > 0.97 and . < 1.03" out
}

@test "locally repairable codes read one group" {
    pool_of galloper:4,2,1
    repairs 01 2
    repairs 06 4
    pool_of galloper:6,2,2
    repairs 05 3
    pool_of galloper:12,2,2
    repairs 00 6
}

@test "z, clay and the super-node schemes A and C read only the cells that they need" {
    for row in "z:3,2 00 2" "z:4,2 02 5/2" "z:4,3 03 2" "z-xor:4,2 01 5/2" "clay:4,2 00 5/2" "clay:4,2 05 5/2" \
        "clay:6,3 07 8/3" "super-a:4 03 5/2" "super-c:4 05 5/2"; do
        read -r code shard bound <<<"$row"
        pool_of "$code"
        repairs "$shard" "$bound"
        jq -e '.read_bytes == .transferred_bytes' out
    done
    repairs "00 01" 4
}

@test "msr with helpers receives its bound, for one loss and for several" {
    pool_of msr:3,3
    repairs 00 3
    local_helpers
    repairs 04 5/3
    jq -e '.read_bytes / .rebuilt_bytes | . > 4.9 and . < 5.1' out
    repairs "00 05" 8/3
    jq -e '.read_bytes / .rebuilt_bytes | . > 1.95 and . < 2.05' out
    pool_of msr:6,6
    local_helpers
    repairs 0b 11/6
    repairs "01 07" 10/3
    repairs "00 02 09" 9/2
    pool_of msr:10,10
    local_helpers
    repairs 03 1.9
    repairs "00 13" 3.6
    repairs "01 02 0c" 5.1
}

@test "beehive and super-b with helpers receive their bounds" {
    for row in "beehive:3,3,4,2 8/3 01 04" "beehive:4,6,7,3 7/2 00 03 08" "mds-beehive:4,6,7,3 4 01 02 09"; do
        read -r code bound shards <<<"$row"
        pool_of "$code"
        local_helpers
        repairs "$shards" "$bound"
    done
    pool_of super-b:4
    repairs 03 5/2
    galloper set p.conf 'd1.shell=sh -c'
    repairs 03 2
}

@test "the kernel's read-ahead does not undo a saving" {
    pool_of clay:6,3
    shard=$(shard_files d4)
    size=$(stat -c %s "$shard")
    rm "$shard"
    galloper set p.conf repair_rate=0
    cat "$GALLOPER_BUILD/galloper" >/dev/null
    shard_files d? | xargs -I{} dd if={} iflag=nocache count=0 status=none
    # A shell's count includes the children that it has waited for.
    from_disk=$(sh -c 'galloper repair p.conf >/dev/null; cat /proc/$$/io' | awk '$1 == "read_bytes:" { print $2 }')
    echo "read $from_disk for a shard of $size"
    ((from_disk > size * 8 * 97 / 300 && from_disk < size * 8 * 110 / 300))
}

@test "every family mounts, reads degraded, heals, scrubs and passes fsck" {
    for code in z:4,2 z-xor:3,2 clay:4,2 msr:3,3 beehive:3,3,4,2 mds-beehive:3,4,5,2 super-a:4 super-b:4 super-c:4 \
        rs:3,2 carousel:3,2 pyramid:4,2,1; do
        pool_of $code
        rm -r d2/*
        up -o ro
        cmp big m/big
        remount
        galloper repair m
        flip "$(shard_files d3)" 9000
        galloper scrub m --json | jq -e '[.problems[].code] == ["shard-corrupt"] and .state == "healthy"'
        down
        fsck_is_clean
    done
}

@test "a helper that is absent, slow or wrong only costs the saving" {
    pool_of msr:3,3
    # It gets the sums of other cells, with a checksum that agrees.
    cat >liar <<'SCRIPT'
#!/usr/bin/env python3
import subprocess, sys
helper = subprocess.Popen(["sh", "-c", sys.argv[1]], stdin=subprocess.PIPE, bufsize=0)
while length := sys.stdin.buffer.read(4):
    request = bytearray(sys.stdin.buffer.read(int.from_bytes(length, "big")))
    request[-1] ^= 1
    helper.stdin.write(length + request)
SCRIPT
    chmod +x liar
    galloper set p.conf io_timeout=1s
    for shell in false "sleep 100; :" "echo Welcome; sh -c" "$WORK/liar"; do
        local_helpers
        shard=$(shard_files d1)
        sed -i "/^\[backend d2\]/,/^shell/ s|^shell.*|shell = \"$shell\"|" p.conf
        cp "$shard" before
        rm "$shard"
        run -0 galloper repair p.conf
        [[ $output == *"reading the directory instead"* ]]
        cmp before "$shard"
    done
}

@test "the super node counts as one backend, and create says what a code does not survive" {
    dirs 5
    refused 1 "--accept-risk" galloper create p.conf d? --code super-b:4
    run -0 galloper create x.conf d? --code z-xor:3,2
    [[ $output == *"does not survive every loss of two"* ]]
    pool_of super-a:4
    holds '.tolerance == 1 and .backends[0].stored_bytes == 2 * .backends[1].stored_bytes'
    rm -r d1/*
    holds '.tolerance == 0 and .state == "degraded"'
    galloper repair p.conf
    holds '.tolerance == 1'
    pool_of super-b:4
    holds '.tolerance == 0 and .state == "healthy"'
}

@test "explain computes a code's figures" {
    galloper explain galloper:4,2,1 --weights 5,2,2,5,2,2,2 --availability 0.9 --json >out
    jq -e '.shards == 7 and .cells == 5 and .overhead == 1.75 and .tolerance == 2 and .shares == [1, 0.4, 0.4, 1, 0.4, 0.4, 0.4]' out
    jq -e '.repair[0] | .transferred_least == 2 and .transferred_most == 4 and .reed_solomon == 4' out
    jq -e '(.survival[0].fraction * 35 | round) == 27 and (.availability - 0.9920232 | fabs) < 1e-6' out
    galloper explain beehive:4,6,7,3 | grep -q '4.50 with separate newcomers'
    galloper explain super-b:4 | grep -q 'Beware'
    refused 1 "2 values for 6" galloper explain rs:4,2 --availability 0.9,0.9
    refused 1 "fraction from 0 to 1" galloper explain rs:4,2 --availability 99
}

@test "on real servers, repair and scrub work through ssh, and little crosses the wire" {
    start_network
    settings=()
    for n in 1 2 3 4 5 6; do
        start_server $n
        mount_server $n "srv/it's \$disk $n" d$n
        settings+=(--set "d$n.shell=ssh -F $WORK/ssh_config 10.77.0.$n" --set "d$n.remote_path=$WORK/srv/it's \$disk $n")
    done
    create --code msr:3,3 "${settings[@]}"
    noise 24M big
    on_client galloper mount p.conf m
    dd if=big of=m/big bs=24M conv=fsync status=none
    received() {
        on_client ip -json -stats link show switch | jq '.[0].stats64.rx.bytes'
    }
    before=$(received)
    galloper scrub m --json | jq -e '.checked_bytes > 50000000 and .checked_transferred_bytes < 10000'
    (($(received) - before < 1000000))
    before=$(received)
    rm srv/*4/*/shards/*/*
    galloper scrub m
    holds '.state == "healthy" and .repaired.rebuilt_bytes > 8000000'
    (($(received) - before < 8 * 1048576 * 5 * 115 / 300))
    down
    rm -r srv/*[123]/*
    galloper extract p.conf saved
    cmp big saved/big
}
