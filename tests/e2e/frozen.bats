#!/usr/bin/env bats
# Pools that earlier builds wrote. If one of these fails, the code is wrong, never the pool.

load helpers

thaw() {
    echo "$1"
    rm -rf d[0-9]* p.conf contents kept key
    tar -xf "$1"
}

holds_its_contents() {
    "$TESTS/pools/list" m >found
    diff -a contents found
    [ ! -e kept ] || for name in first second; do "$TESTS/pools/list" m/.snapshots/$name; done |
        diff -a <(sed 's/^.\/device 21a4/.\/device 2000/' kept) - # Devices show no permissions there.
}

@test "there is a frozen pool for each of the 13 families" {
    [ "$(find "$TESTS/pools/1" -name '*.tar.xz' | wc -l)" = 13 ]
}

@test "the format's page is enough to decrypt the encrypted one" {
    thaw "$TESTS/pools/features/encryption.tar.xz"
    run ! grep -r numbers d[0-9]
    for member in d[0-9]/galloper-*; do
        /usr/bin/python3 "$TESTS/pools/decrypt.py" key "$member" | grep -ax numbers
    done
    grep -ax 1000 ./*.packed
}

@test "each frozen pool opens whole, and takes more data" {
    for archive in "$TESTS"/pools/*/*.tar.xz; do
        thaw "$archive"
        fsck_is_clean
        up
        holds_its_contents
        echo more >m/new
        down
        fsck_is_clean
    done
}

@test "each frozen pool opens with as many backends gone as it survives, and is rebuilt" {
    for archive in "$TESTS"/pools/*/*.tar.xz; do
        thaw "$archive"
        tolerance=$(field .tolerance)
        # super-b does not survive the loss of its first backend, but does that of two others.
        [[ $archive != */super-b.* ]] || rm -r d2/* d3/*
        ((tolerance > 0)) || [[ $archive == */super-b.* ]]
        for ((i = 1; i <= tolerance; i++)); do
            rm -r "d$i"/*
        done
        up -o ro
        holds_its_contents
        down
        galloper repair p.conf --degraded
        fsck_is_clean
    done
}
