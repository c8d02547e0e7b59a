#!/usr/bin/env bats
# The sanitizers keep freed memory, so this file always gets the plain build.

load helpers

@test "4 GiB goes in and out in under 256 MiB of heap, and adds at most 1.77 times its size" {
    PATH=$GALLOPER_PLAIN_BUILD:$PATH
    stream() {
        openssl enc -aes-128-ctr -K 00 -iv 00 </dev/zero 2>/dev/null | head -c 4G
    }
    dirs 7
    create --weights 5,2,2,5,2,2,2
    empty=$(du -sB1 d? | cut -f1 | paste -sd+)
    up_watched
    stream | dd of=m/big bs=1M iflag=fullblock conv=fsync status=none
    dd if=m/big iflag=nocache count=0 status=none
    stream | cmp - m/big
    # The most that was ever resident, libraries and the index's pages included.
    peak=$(awk '$1 == "VmHWM:" { print $2 }' "/proc/${daemon:?}/status")
    down
    added=$(($(du -sB1 d? | cut -f1 | paste -sd+) - (empty)))
    echo "# peak $((peak / 1024)) MiB; added $((added * 10000 / 4294967296)) ten-thousandths of its size" >&3
    ((peak < 256 * 1024))
    ((added <= 4294967296 * 177 / 100))
}
