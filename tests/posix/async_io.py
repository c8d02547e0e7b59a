"""Direct writes through the kernel's asynchronous I/O, as databases and hypervisors make them.

Usage: async_io.py durable FILE O_SYNC|O_DSYNC|RWF_DSYNC DAEMON
       async_io.py coherent FILE
"""
import ctypes
import mmap
import os
import struct
import sys
import threading

BLOCK = 4096
PWRITE = 1
libaio = ctypes.CDLL("libaio.so.1")
context = ctypes.c_void_p()
assert libaio.io_setup(1, ctypes.byref(context)) == 0
buffer = mmap.mmap(-1, BLOCK)


def write(file, data, flags=0):
    buffer[:] = data
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    request = ctypes.create_string_buffer(
        struct.pack("<QIIHhIQQqQII", 0, 0, flags, PWRITE, 0, file, address, BLOCK, 0, 0, 0, 0))
    event = ctypes.create_string_buffer(32)
    requests = (ctypes.c_void_p * 1)(ctypes.addressof(request))
    assert libaio.io_submit(context, ctypes.c_long(1), requests) == 1
    assert libaio.io_getevents(context, ctypes.c_long(1), ctypes.c_long(1), event, None) == 1
    assert struct.unpack_from("<q", event, 16) == (BLOCK,)


def open_direct(path, flags=0):
    """The block is there already, since the kernel waits for a write that makes a file longer."""
    file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_DIRECT | flags)
    os.ftruncate(file, BLOCK)
    os.fsync(file)
    return file


def durable(path, how, daemon):
    per_write = how.startswith("RWF")
    file = open_direct(path, 0 if per_write else getattr(os, how))
    write(file, b"x" * BLOCK, getattr(os, how) if per_write else 0)
    os.kill(int(daemon), 9)


def coherent(path):
    file, cached = open_direct(path), os.open(path, os.O_RDONLY)
    done = threading.Event()

    def read_on():
        while not done.is_set():
            os.pread(cached, BLOCK, 0)

    for _ in range(3):
        threading.Thread(target=read_on).start()
    try:
        for number in range(4000):
            data = struct.pack("<I", number) * (BLOCK // 4)
            write(file, data)
            assert os.pread(cached, BLOCK, 0) == data, f"write {number} was read back old"
    finally:
        done.set()


{"durable": durable, "coherent": coherent}[sys.argv[1]](*sys.argv[2:])
