#!/usr/bin/env bats
# Jobs that run where the data lies.

load helpers
load servers

# Files with everything that could make a line go missing or come twice.
write_texts() {
    python3 - <<'SCRIPT'
import random
dice = random.Random(1)
words = [bytes(dice.choices(b"abcdefg", k=dice.randrange(1, 6))) for _ in range(300)]
def text(lines, ending=b"\n"):
    return b"".join(b" ".join(dice.choices(words, k=dice.randrange(20))) + ending for _ in range(lines))
with open("m/usual", "wb") as file:
    file.write(text(100000))
with open("m/crlf", "wb") as file:
    file.write(text(20000, b"\r\n") + b"no final newline")
with open("m/long lines", "wb") as file:
    file.write(text(3000) + text(40000, b" ") + b"\n" + text(100) + text(30000, b" ") + b"\n")
with open("m/holes", "wb") as file:
    for offset in 100000, 3000000:
        file.seek(offset)
        file.write(text(5000))
    file.truncate(4000000)
open("m/empty", "wb").close()
SCRIPT
    texts=(m/usual "m/long lines" m/empty m/holes m/crlf)
}

count_with_cat() {
    for text in "${texts[@]}"; do
        wc -lwc <"$text"
    done | add_up
}

add_up() {
    awk '{ lines += $1; words += $2; bytes += $3 } END { print lines, words, bytes }'
}

@test "locate names the shard files that hold the plain bytes, and the holes and degraded ranges" {
    disks 7
    create
    up
    noise 3M file
    dd if=file of=m/file bs=1M seek=1 status=none
    galloper locate m/file --json >out
    jq -e '.extents[0] == (.extents[0] + {offset: 0, length: 1048576, kind: "hole", backend: null})' out
    jq -e '[.extents[1:][].backend] | unique | length == 7' out
    jq -r '.extents[1:][] | "\(.shard) \(.shard_offset) \(.length)"' out | while read -r shard offset length; do
        tail -c +$((offset + 1)) "$shard" | head -c "$length"
    done | cmp - file
    sleep 1
    unplug 2
    eventually backend_is d2 missing
    galloper locate m/file --json | jq -e '[.extents[] | select(.kind == "decode")] | length == 1'
    galloper locate m/file | grep -q "must be decoded"
}

@test "locate tells nothing about a file that the caller cannot read" {
    dirs 3
    create
    up
    echo secret >m/secret
    echo public >m/public
    chmod 622 m/secret
    cp "$GALLOPER_BUILD/galloper" .
    as_nobody() {
        setpriv --reuid 65534 --regid 65534 --clear-groups "$@"
    }
    as_nobody ./galloper locate m/public | grep -q shards/
    refused 1 "Permission denied" as_nobody ./galloper locate m/secret
    refused 1 "Permission denied" as_nobody ./galloper splits m/public m/secret
    refused 1 "not a regular file in a mounted pool" galloper locate p.conf
    # Nor does a descriptor that is open only for writing.
    request=$(printf '#include <stdio.h>\n#include "fuse/query.h"\nint main(void) { printf("%%lu", QUERY_LOCATION); }' |
        gcc -D_GNU_SOURCE -I"$TESTS/../src" -xc - -o number && ./number)
    ask() {
        as_nobody /usr/bin/python3 -c "import fcntl, os; fcntl.ioctl(os.open('m/$1', os.O_WRONLY if '$1' == 'secret' else 0), $request, bytearray(16384))"
    }
    ask public
    run -1 ask secret
    [[ $output == *"Bad file descriptor"* ]]
}

@test "splits hold every line once, need no mount, and fall back or fail loudly" {
    dirs 7
    create
    up
    write_texts
    galloper splits "${texts[@]}" >listed
    cat "${texts[@]}" >expected
    galloper cat-split <listed | cmp - expected
    grep -F m/usual listed >usual
    [ "$(cut -f1 usual | sort -u | grep -c '^d')" -ge 3 ]
    cut -f6 usual | while read -r split; do
        [ -z "$(galloper cat-split "$split" | tail -c1)" ]
    done
    cp m/usual usual.txt
    down
    galloper cat-split <usual | cmp - usual.txt
    first=$(head -1 usual)
    for shard in $(shard_files "${first%%$'\t'*}"); do
        flip "$shard" 50
    done
    refused 1 "where the pool is mounted" galloper cat-split "$first"
    [ -z "$(galloper cat-split "$first" 2>/dev/null)" ]
    refused 1 "not a whole split" galloper cat-split "${first:0:-9}"
    up
    galloper convert m --code rs:5,2
    galloper cat-split <listed | cmp - expected
    echo more >>m/usual
    refused 1 "has changed" galloper cat-split "$first"
}

@test "GNU parallel counts words on the servers, also with a backend or a server down" {
    start_network
    settings=()
    for n in 1 2 3; do
        start_server $n
        mount_server $n "remote '$n" d$n
        settings+=(--set "d$n.shell=ssh -F $WORK/ssh_config 10.77.0.$n" --set "d$n.remote_path=$WORK/remote '$n")
    done
    create "${settings[@]}"
    up
    write_texts
    # The recipe in the docs, with other files.
    recipe=$(grep -m1 '^galloper splits .* parallel ' "$TESTS/../docs/jobs.md")
    job() {
        HOME=$WORK/home on_client bash -o pipefail -c "$(sed "s|/srv/pool/[^ ]*|\"\$@\"|; s|wc -w|$1|" <<<"$recipe")" - "${texts[@]}"
    }
    [ "$(job 'wc -lwc' | add_up)" = "$(count_with_cat)" ]
    [ "$(job 'printenv SSH_CONNECTION; true' | cut -d' ' -f3 | sort -u | xargs)" = "10.77.0.1 10.77.0.2 10.77.0.3" ]
    run ! job 'false'
    on_client ip link delete to2
    on_client ip route add unreachable 10.77.0.2
    galloper set m io_timeout=1s
    [ "$(job 'wc -lwc' | add_up)" = "$(count_with_cat)" ]
    eventually backend_is d2 faulted
    [ "$(job 'wc -lwc' | add_up)" = "$(count_with_cat)" ]
}

@test "a Dask cluster reads each partition on its backend's worker, and counts the same words" {
    dirs 7
    create
    up
    write_texts
    HOME=$WORK PYTHONPATH=$TESTS/../tools unshare --net sh -c 'ip link set lo up && exec /usr/bin/python3 -B "$@"' - \
        "$TESTS/e2e/dask_job.py" "${texts[@]}"
}

@test "cat-split goes on after a piece whose command fails, as grep does where it finds nothing" {
    dirs 7
    create
    up
    seq 1500000 >m/numbers
    galloper splits m/numbers >pieces
    run -1 galloper cat-split --run 'grep -x 1400000' <pieces
    [ "$output" = 1400000 ]
}
