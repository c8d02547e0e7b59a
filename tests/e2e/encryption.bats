#!/usr/bin/env bats
# Compression and encryption, as their owners use them.

load helpers

# typing LINE... -- COMMAND: on a terminal, a line for each prompt.
typing() {
    python3 -c 'import os, pty, sys
split = sys.argv.index("--")
lines, seen = sys.argv[1:split], b""
child, terminal = pty.fork()
if not child:
    os.execvp(sys.argv[split + 1], sys.argv[split + 1:])
try:
    while part := os.read(terminal, 999):
        seen += part
        if seen.endswith((b"pool: ", b"again: ", b"passphrase: ", b"remove: ")) and lines:
            os.write(terminal, lines.pop(0).encode() + b"\n")
except OSError:
    pass
print(seen.decode())
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))' "$@"
}

@test "headers take little more than zstd makes of them, and convert goes both ways" {
    dirs 3
    create
    up
    tar -C /usr -cf headers.tar include/linux
    cp headers.tar m/
    size=$(stat -c %s headers.tar)
    galloper convert m --compression zstd
    holds ".used_bytes < 1.3 * $(zstd -1 <headers.tar | wc -c) and .compression_ratio > 3 and .compression == \"zstd\""
    galloper status m | grep 'ratio: [0-9.]*x'
    before=$(field .used_bytes)
    tar -C m -xf headers.tar
    down
    holds ".used_bytes < 2.1 * $before"
    up
    same headers.tar m/headers.tar
    tar -C m -df headers.tar
    galloper splits m/headers.tar | galloper cat-split | cmp - headers.tar
    rm -r m/include
    galloper convert m --compression none
    eventually holds ".used_bytes == $size and .compression_ratio == 1"
    refused 1 'from 1 to 19' galloper set m compression=zstd:20
    down
    fsck_is_clean
}

@test "a passphrase is typed twice, is not shown, and a wrong one changes nothing" {
    dirs 3
    run -1 typing one two -- galloper create p.conf d1 d2 d3 --encrypt
    [[ $output == *differ* && ! -e p.conf && -z $(ls d1) ]]
    run -0 typing 'open sesame' 'open sesame' -- galloper create p.conf d1 d2 d3 --encrypt
    [[ $output == *'the data is gone'* && $output != *sesame* ]]
    typing 'open sesame' -- galloper mount p.conf m
    echo treasure >m/cave
    holds .encrypted
    down
    run ! grep -r -e treasure -e cave -e sesame d1 d2 d3 cache p.conf
    before=$(fingerprint d1 d2 d3 cache)
    refused 1 'wrong key' galloper mount p.conf m <<<'open barley'
    refused 1 'no passphrase' galloper mount p.conf m </dev/null
    refused 8 'no passphrase' galloper fsck -y p.conf </dev/null
    run -1 typing $'\003' -- galloper mount p.conf m
    [ "$(fingerprint d1 d2 d3 cache)" = "$before" ]
    mkdir credentials
    printf 'open sesame' >credentials/galloper.key
    CREDENTIALS_DIRECTORY=$WORK/credentials galloper extract p.conf out </dev/null
    [ "$(cat out/cave)" = treasure ]
    galloper destroy p.conf --yes </dev/null
}

@test "keys are added and removed, and a lost config comes back" {
    dirs 3
    noise 32 first.key
    noise 32 second.key
    refused 1 'cannot read the key file' galloper create p.conf d1 d2 d3 --encrypt --key-file none.key
    create --encrypt --key-file first.key
    up
    echo kept >m/file
    refused 1 'the last key' galloper key remove m 1
    refused 1 "none of this pool's keys" galloper set m key_file=second.key
    refused 1 'cannot read the key file' galloper set m key_file=none.key
    mkfifo pipe.key
    refused 1 'not a regular file' galloper set m key_file=pipe.key
    galloper key add m --key-file second.key
    typing spoken spoken -- galloper key add m
    [ "$(galloper key list m --json | jq -c '[.keys[].kind]')" = '["file","file","passphrase"]' ]
    galloper key remove m --key-file first.key 2>&1 | grep "the config's key_file"
    refused 1 'cannot be set' galloper set m encrypted=no
    down
    refused 1 'wrong key' galloper mount p.conf m
    rm p.conf
    galloper import p.conf d3 d1 d2 --key-file second.key
    galloper key remove p.conf <<<spoken
    rm -r d1/* d2/*
    up -o ro
    down
    [ "$(galloper key list p.conf --json | jq -c '[.keys[].number]')" = '[2]' ]
}

@test "the key is in locked memory, and in no dump of the daemon" {
    dirs 3
    echo 'a passphrase to look for' >key
    create --key-file key
    GALLOPER_BUILD=$GALLOPER_PLAIN_BUILD PATH=$GALLOPER_PLAIN_BUILD:$PATH up_watched
    echo a-name-to-look-for >m/a-name-to-look-for
    grep -E '^Max core file size +0 +0' "/proc/${daemon:?}/limits"
    python3 -c 'import re, sys
found, locked = set(), 0
with open(f"/proc/{sys.argv[1]}/mem", "rb") as memory:
    for start, end, flags in re.findall(r"(?ms)^(\w+)-(\w+) rw-p.*?VmFlags:(.*?)$", open(f"/proc/{sys.argv[1]}/smaps").read()):
        locked += " lo" in flags and " dd" in flags
        memory.seek(int(start, 16))
        found.update(re.findall(rb"a passphrase to look for|a-name-to-look-for", memory.read(int(end, 16) - int(start, 16))))
assert locked and found == {b"a-name-to-look-for"}, (locked, found)' "$daemon"
}

@test "helpers repair and verify with no key, and jobs go through the mount" {
    dirs 6
    create --code msr:3,3 --encrypt <<<sesame
    galloper set p.conf d{1..6}.shell='sh -c' <<<sesame
    up <<<sesame
    seq 900000 | tee numbers >m/numbers
    galloper splits m/numbers | galloper cat-split | cmp - numbers
    galloper scrub m --json | jq -e '.problems == []'
    down
    rm -r d1/*
    galloper repair p.conf --json <<<sesame | jq -e '.rebuilt_bytes > 0 and .transferred_bytes < 0.6 * .read_bytes'
    fsck_is_clean <<<sesame
}

@test "one hostile server harms no other, with a link or an owner note" {
    dirs 3
    noise 32 key
    noise 1M file
    create --key-file key
    up
    cp file m/
    down
    shard_files d2 d3 >honest
    ln -s "$(realpath "$(dirname "$(head -1 honest)")")" "$(echo d1/*/shards)/7e"
    ln -s "$(realpath "$(dirname "$(tail -1 honest)")")" "$(echo d1/*/shards)/7f"
    note=$(echo d1/*/owner/*)
    mv "$note" "${note%/*}/fffffffffffffffe-${note##*/????????????????-}"
    for n in 1 2 3 4; do
        up
        galloper scrub m || true
        echo "$n" >>m/mounts
        down
    done
    xargs ls <honest
    mv d1 gone
    up
    same file m/file
    [ "$(xargs <m/mounts)" = '1 2 3 4' ]
}

@test "nor by putting a link in place of its member's directory" {
    dirs 3
    create
    up
    member=$(echo d1/galloper-*)
    cp -a "$member" bystander
    before=$(fingerprint bystander)
    mv "$member" gone
    ln -s "$WORK/bystander" "$member"
    noise 1M m/file
    sync m/file
    down
    [ "$(fingerprint bystander)" = "$before" ]
}

@test "a key that was added twice, or is no text, is not passed over in silence" {
    dirs 3
    noise 32 first.key
    printf 'cut\0short\n' | refused 1 'one line of text' galloper create p.conf d1 d2 d3 --encrypt
    create --key-file first.key
    galloper key add p.conf --key-file first.key
    galloper key remove p.conf --key-file first.key 2>&1 | grep 'key 2 is the same'
}

@test "a journal file that claims a huge record gets no memory for it" {
    dirs 3
    noise 32 key
    create --key-file key
    GALLOPER_BUILD=$GALLOPER_PLAIN_BUILD PATH=$GALLOPER_PLAIN_BUILD:$PATH up_watched
    python3 -c 'import sys
def crc(data):
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0x82F63B78 * (value & 1)
    return (value ^ 0xFFFFFFFF).to_bytes(4, "big")
name = "%016x-%016x-%016x.log" % (1, 1, 1)
header = b"GFRM" + (1100 << 20).to_bytes(8, "big") + bytes(4)
with open(sys.argv[1] + "/" + name, "wb") as file:
    file.write(header + crc(name.encode() + bytes(8) + header))
    file.truncate(1101 << 20)' d1/*/journal
    galloper scrub m || true
    (($(awk '/^VmHWM/ { print $2 }' "/proc/$daemon/status") < 600000))
}
