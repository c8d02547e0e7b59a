"""Runs the same random operations in a pool and in a directory of the host's filesystem.

Results, errors and the whole trees must agree, through remounts and compaction. Run as root; some
operations are done as another user.
"""
import argparse
import ctypes
import errno
import json
import mmap
import os
import random
import stat
import struct
import subprocess
import time

libc = ctypes.CDLL(None, use_errno=True)
NAMES = ["a", "b", "c", "d\udcff"]
USERS = [(0, 0)] * 4 + [(1000, 1000), (1001, 1000), (1002, 1002)]
ACL_NAMES = ["system.posix_acl_access", "system.posix_acl_default"]


def call(function, *arguments):
    if function(*arguments):
        raise OSError(ctypes.get_errno(), "")


def with_file(path, flags, act):
    file = os.open(path, flags | os.O_NONBLOCK, 0o666)
    try:
        return act(file) if stat.S_ISREG(os.fstat(file).st_mode) else None
    finally:
        os.close(file)


def write_mapped(file, offset, data):
    if os.fstat(file).st_size >= offset + len(data):
        with mmap.mmap(file, 0) as mapping:
            mapping[offset:offset + len(data)] = data


def copy_range(source, target, length, offset, other_offset):
    done = 0
    while done < length:
        part = os.copy_file_range(source, target, length - done, offset + done, other_offset + done)
        if not part:
            break
        done += part
    return done


def random_acl(dice):
    entries = [(1, -1), (2, 1001), (4, -1), (8, 1002), (16, -1), (32, -1)]
    if dice.randrange(3) == 0:
        entries = [entries[0], entries[2], entries[5]]
    return struct.pack("<I", 2) + b"".join(
        struct.pack("<HHi", tag, dice.choice([7, 7, 6, 5, 0]), who) for tag, who in entries)


def random_path(dice, reference):
    """Mostly one whose directory exists."""
    path = dice.choice(NAMES)
    while path.count("/") < 3 and dice.random() < (0.7 if os.path.isdir(f"{reference}/{path}") else 0.05):
        path += "/" + dice.choice(NAMES)
    return path


def choose(dice, reference):
    """Returns a description, and a function that does it in the working directory."""
    path, other = random_path(dice, reference), random_path(dice, reference)
    size = dice.choice([1, 100, 4096, 5000, 70000, 600000])
    data, mode = dice.randbytes(size), dice.choice([0o777, 0o777, 0o755, 0o640, 0o2777, 0o1777, 0o4777])
    offset, other_offset = (dice.randrange(dice.choice([1, 9000, 900000])) for _ in "12")
    name, acl = dice.choice(["user.one", "user.two", "trusted.three"]), random_acl(dice)
    flag, acl_name = dice.randrange(3), dice.choice(ACL_NAMES)
    allocation, owner = dice.choice([0, 1, 3, 16, 17]), dice.choice(USERS)
    wide = [ctypes.c_long(offset), ctypes.c_long(size)]
    create, both = os.O_CREAT | os.O_WRONLY, os.O_RDWR
    operations = {
        "write": (9, lambda: with_file(path, create, lambda f: os.pwrite(f, data, offset))),
        "append": (2, lambda: with_file(path, create | os.O_APPEND, lambda f: os.write(f, data))),
        "exclusive": (1, lambda: with_file(path, create | os.O_EXCL, lambda f: None)),
        "empty": (1, lambda: with_file(path, both | os.O_TRUNC, os.fsync)),
        "map": (2, lambda: with_file(path, both, lambda f: write_mapped(f, offset, data))),
        "read": (4, lambda: with_file(path, os.O_RDONLY, lambda f: os.pread(f, size, offset))),
        "allocate": (2, lambda: with_file(
            path, both, lambda f: call(libc.fallocate, f, allocation, *wide))),
        "copy": (2, lambda: with_file(path, os.O_RDONLY, lambda f: with_file(
            other, create, lambda g: copy_range(f, g, size, offset, other_offset)))),
        "truncate": (2, lambda: os.truncate(path, offset)),
        "mkdir": (4, lambda: os.mkdir(path, mode)),
        "rmdir": (2, lambda: os.rmdir(path)),
        "unlink": (3, lambda: os.unlink(path)),
        "rename": (4, lambda: call(
            libc.renameat2, -100, os.fsencode(path), -100, os.fsencode(other), flag)),
        "link": (2, lambda: os.link(path, other, follow_symlinks=False)),
        "symlink": (1, lambda: os.symlink(other, path)),
        "mkfifo": (0.3, lambda: os.mkfifo(path, mode)),
        "chmod": (2, lambda: os.chmod(path, mode)),
        "chown": (1, lambda: os.lchown(path, *owner)),
        "utime": (1, lambda: os.utime(path, ns=(offset, -offset * 10**12))),
        "setxattr": (2, lambda: os.setxattr(path, name, data[:90], flag)),
        "removexattr": (1, lambda: os.removexattr(path, name)),
        "listxattr": (1, lambda: sorted(os.listxattr(path))),
        "acl": (1, lambda: os.setxattr(path, acl_name, acl)),
        "list": (1, lambda: sorted(os.listdir(path))),
        "stat": (3, lambda: describe(path)),
    }
    kind = dice.choices(list(operations), [weight for weight, _ in operations.values()])[0]
    return f"{kind} {path!a} {other!a} {offset} {size} {mode:o} {flag}", operations[kind][1]


def describe(path):
    info = os.lstat(path)
    return (oct(info.st_mode), info.st_uid, info.st_gid, info.st_nlink,
            0 if stat.S_ISDIR(info.st_mode) else info.st_size,
            min(info.st_mtime_ns, 1))  # Times that were set are at most 0; the rest are "now".


def snapshot(root):
    found, inodes = {}, {}
    for folder, folders, files in os.walk(root):
        folders.sort()
        for name in sorted(folders + files):
            path = os.path.join(folder, name)
            info, key = os.lstat(path), os.path.relpath(path, root)
            contents = os.readlink(path) if stat.S_ISLNK(info.st_mode) else None
            if stat.S_ISREG(info.st_mode):
                with open(path, "rb") as file:
                    contents = hash(file.read())
            found[key] = (describe(path), contents, inodes.setdefault(info.st_ino, key), {
                attribute: os.getxattr(path, attribute, follow_symlinks=False)
                for attribute in os.listxattr(path, follow_symlinks=False)})
    return found


def attempt(root, user, act):
    os.chdir(root)
    os.setegid(user[1])
    os.seteuid(user[0])
    try:
        return act()
    except OSError as error:
        return errno.errorcode[error.errno]
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.chdir("/")


def await_compaction(config):
    for _ in range(600):
        status = json.loads(subprocess.check_output(["galloper", "status", config, "--json"]))
        if status["reclaimable_bytes"] <= 0.15 * status["used_bytes"] + 16384 * status["segments"]:
            return
        time.sleep(0.1)
    raise AssertionError("dead bytes are not reclaimed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for operand in "config", "mountpoint", "reference":
        parser.add_argument(operand, type=os.path.abspath)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=5000)
    options = parser.parse_args()
    dice, roots, succeeded = random.Random(options.seed), [options.mountpoint, options.reference], 0
    mount = ["galloper", "mount", options.config, options.mountpoint]
    unmount = ["galloper", "unmount", options.mountpoint]
    os.setgroups([])
    os.umask(0o002)
    subprocess.check_call(mount)
    for root in roots:
        os.chmod(root, 0o777)
    for step in range(1, options.steps + 1):
        user, (description, act) = dice.choice(USERS), choose(dice, options.reference)
        ours, theirs = (attempt(root, user, act) for root in roots)
        assert ours == theirs, f"step {step}, {user}: {description}: {ours!r:.99} != {theirs!r:.99}"
        succeeded += not isinstance(ours, str)
        if step % 1000 == 0:
            subprocess.check_call(unmount)
            subprocess.check_call(mount)
            await_compaction(options.config)
        if step % 100 == 0:
            ours, theirs = map(snapshot, roots)
            for key in sorted(ours.keys() | theirs.keys()):
                assert ours.get(key) == theirs.get(key), (step, key, ours.get(key), theirs.get(key))
    subprocess.check_call(unmount)
    assert succeeded > options.steps / 3, f"only {succeeded} operations succeeded"


main()
