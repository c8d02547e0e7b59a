"""Usage: relabel.py VERSION READ_FEATURES WRITE_FEATURES LABEL...

Rewrites labels as a later version might, from the description in docs/format.md.
"""
import struct
import sys


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


for path in sys.argv[4:]:
    with open(path, "rb") as file:
        old = file.read()
    assert struct.unpack(">I", old[-4:])[0] == crc32c(old[:-4])
    label = old[:8] + struct.pack(">I", int(sys.argv[1])) + old[12:44]
    for features in sys.argv[2:4]:
        label += struct.pack(">H", len(features)) + features.encode()
    with open(path, "wb") as file:
        file.write(label + struct.pack(">I", crc32c(label)))
