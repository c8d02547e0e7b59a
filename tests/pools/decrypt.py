"""Usage: decrypt.py KEY_FILE MEMBER_DIRECTORY

Prints the names in an encrypted pool's journal, and writes the first unit of each first shard
that the member has into NUMBER.packed. It knows only what docs/format.md says.
"""
import hashlib
import hmac
import struct
import sys
from pathlib import Path

from cryptography.hazmat.primitives.ciphers.aead import AESGCM


def cipher(key, salt, purpose):
    return AESGCM(hmac.digest(hmac.digest(salt, key, "sha256"), b"galloper " + purpose + b"\1", "sha256"))


def opened(key, purpose, envelope, context):
    return cipher(key, envelope[:16], purpose).decrypt(bytes(12), envelope[16:], context)


def master_key(label, phrase):
    pool, ring = label[12:28], label[44 + 2 + len("encryption") + 2:-4]
    slot = ring[17:17 + 94]
    stretched = hashlib.scrypt(phrase, salt=slot[14:30], n=1 << slot[13], r=8, p=1, maxmem=1 << 30, dklen=32)
    key = opened(stretched, b"slot", slot[30:], pool)
    opened(key, b"keyring", ring[-32:], pool + ring[:-32])
    return key


def changes_in(path, key):
    data, at = path.read_bytes(), 0
    while data[at:at + 4] == b"GFRM":
        record = data[at + 20:][:struct.unpack_from(">Q", data, at + 4)[0]]
        front = 1 if record[0] == 2 else 114
        place = struct.pack(">Q", at) + path.name.encode()
        yield opened(key, b"record", record[front:],
                     record[:1] + record[33:114] if record[0] == 1 else record[:front] + place)
        at += 20 + len(record)


def puts_in(changes):
    while changes:
        kind, size = struct.unpack_from(">BH", changes)
        key, changes = changes[3:3 + size], changes[3 + size:]
        if kind == 1:
            changes = changes[4 + struct.unpack_from(">I", changes)[0]:]
            yield key


member = Path(sys.argv[2])
master = master_key((member / "label").read_bytes(), Path(sys.argv[1]).read_bytes().removesuffix(b"\n"))
for file in sorted(member.glob("journal/*")):
    for batch in changes_in(file, master):
        sys.stdout.buffer.writelines(key[9:] + b"\n" for key in puts_in(batch) if key[:1] == b"d")
for shard in member.glob("shards/*/*.00"):
    if shard.stat().st_size > 4096 + 82 + 8:
        segment, _, sealing = shard.stem.split("-")
        unit = cipher(master, bytes.fromhex(sealing), b"segment").decrypt(bytes(12), shard.read_bytes()[:4096], None)
        Path(f"{int(segment, 16)}.packed").write_bytes(unit)
