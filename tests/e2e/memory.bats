#!/usr/bin/env bats
# The sanitizers keep freed memory, so this file always gets the plain build.

load helpers

export GALLOPER_BUILD=$GALLOPER_PLAIN_BUILD

@test "4 GiB goes in and out in under 256 MiB of heap, and adds at most 1.77 times its size" {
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

@test "compression and encryption, alone and together, stay under 256 MiB of heap with a full cache of the index" {
    openssl rand -hex 32 >key
    chmod 600 key
    # It shrinks by a quarter, which leaves the buffers nearly as large as they can be.
    openssl rand -base64 50000000 >text
    for options in "--set compression=zstd" "--encrypt --key-file key"{," --set compression=zstd"}; do
        dirs 7
        # shellcheck disable=SC2086
        create $options
        up_watched
        mkdir m/links
        seq -f "$(printf '%0900d' 0)/%g" 32000 | xargs ln -s -t m/links
        holds '.index.bytes > 16 * 1048576'
        cat text{,,,,,,,,,} | dd of=m/big bs=1M iflag=fullblock conv=fsync status=none
        peak=$(awk '$1 == "VmHWM:" { peak = $2 } $1 == "RssFile:" { print peak - $2 }' "/proc/${daemon:?}/status")
        down
        echo "# $options: $((peak / 1024)) MiB" >&3
        ((peak < 256 * 1024))
        rm -r d? p.conf
    done
}
