"""Usage: semantics.py DIRECTORY

What random operations do not reach. The same tests run on the host's filesystem, which shows that
they expect the right thing. Those of a pool's own limits run only if $POOL_CONFIG is set.
"""
import contextlib
import ctypes
import errno
import fcntl
import mmap
import os
import socket
import stat
import subprocess
import sys
import tempfile
import time
import unittest

ROOT = os.path.abspath(sys.argv.pop())
CONFIG = os.environ.get("POOL_CONFIG")
libc = ctypes.CDLL(None, use_errno=True)


def write(path, data=b"data", mode=0o644):
    with open(path, "wb") as file:
        file.write(data)
    os.chmod(path, mode)


def read(path):
    with open(path, "rb") as file:
        return file.read()


@contextlib.contextmanager
def opened(path, flags):
    file = os.open(path, flags, 0o644)
    try:
        yield file
    finally:
        os.close(file)


@contextlib.contextmanager
def acting_as(user):
    os.setegid(user)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)


class InFreshFolder(unittest.TestCase):
    def setUp(self):
        self.folder = tempfile.mkdtemp(dir=ROOT)
        os.chmod(self.folder, 0o777)
        os.chdir(self.folder)
        self.addCleanup(os.chdir, "/")

    def assert_fails(self, number, act, *arguments):
        with self.assertRaises(OSError) as caught:
            act(*arguments)
        self.assertEqual(errno.errorcode[caught.exception.errno], errno.errorcode[number])


class AnyFilesystem(InFreshFolder):
    def changed_by(self, act, *paths):
        """For each path, which of its mtime and ctime the act changes."""
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(opened(path, os.O_RDONLY)) for path in paths]
            before = [os.fstat(file) for file in files]
            time.sleep(0.02)
            act()
            return [("m" if old.st_mtime_ns != new.st_mtime_ns else "") +
                    ("c" if old.st_ctime_ns != new.st_ctime_ns else "")
                    for old, new in zip(before, map(os.fstat, files))]

    def test_times_change_exactly_when_they_should(self):
        write("f")
        os.mkdir("d")
        with opened("f", os.O_RDWR) as file:
            for act, expected in [
                (lambda: os.write(file, b"more"), ["mc", "", ""]),
                (lambda: os.write(file, b""), ["", "", ""]),
                (lambda: os.pread(file, 4, 0), ["", "", ""]),
                (lambda: os.fsync(file), ["", "", ""]),
                (lambda: os.ftruncate(file, 2), ["mc", "", ""]),
                (lambda: os.close(os.open("f", os.O_WRONLY | os.O_TRUNC)), ["mc", "", ""]),
                (lambda: os.close(os.open("f", os.O_WRONLY | os.O_TRUNC)), ["mc", "", ""]),
                (lambda: os.chmod("f", 0o600), ["c", "", ""]),
                (lambda: os.chown("f", 5, 5), ["c", "", ""]),
                (lambda: os.setxattr("f", "user.a", b"b"), ["c", "", ""]),
                (lambda: os.removexattr("f", "user.a"), ["c", "", ""]),
                (lambda: os.utime("f"), ["mc", "", ""]),
                (lambda: os.link("f", "d/g"), ["c", "", "mc"]),
                (lambda: os.rename("d/g", "h"), ["c", "mc", "mc"]),
                (lambda: os.rename("h", "f"), ["", "", ""]),
                (lambda: os.unlink("h"), ["c", "mc", ""]),
                (lambda: os.mkdir("d/e"), ["", "", "mc"]),
                (lambda: os.rmdir("d/e"), ["", "", "mc"]),
            ]:
                self.assertEqual(self.changed_by(act, "f", ".", "d"), expected,
                                 f"line {act.__code__.co_firstlineno}")

    def test_a_shared_mapping_writes_through_and_changes_the_time(self):
        write("f", bytes(8192))

        def store():
            with opened("f", os.O_RDWR) as file, mmap.mmap(file, 0) as mapping:
                mapping[5000:5005] = b"hello"
                mapping.flush()
        self.assertEqual(self.changed_by(store, "f"), ["mc"])
        with opened("f", os.O_RDONLY | os.O_DIRECT) as file, mmap.mmap(-1, 8192) as aligned:
            self.assertEqual(os.readv(file, [aligned]), 8192)
            self.assertEqual(aligned[5000:5005], b"hello")

    def test_an_unlinked_file_lives_while_it_is_open(self):
        write("f")
        with opened("f", os.O_RDWR) as file:
            os.unlink("f")
            os.pwrite(file, b"!", 4)
            self.assertEqual((os.fstat(file).st_nlink, os.listdir(".")), (0, []))
            self.assertEqual(read(f"/proc/self/fd/{file}"), b"data!")

    def test_every_type_of_file(self):
        os.mknod("char", stat.S_IFCHR | 0o666, os.makedev(1, 5))
        os.mknod("block", stat.S_IFBLK | 0o600, os.makedev(4000, 1000000))
        with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
            server.bind("socket")
            server.listen()
            client.connect("socket")
        self.assertTrue(stat.S_ISSOCK(os.stat("socket").st_mode))
        self.assertEqual(os.stat("block").st_rdev, os.makedev(4000, 1000000))
        with opened("char", os.O_RDONLY) as zeros:
            self.assertEqual(os.read(zeros, 3), bytes(3))

    def set_ids_after(self, act, user, mode=0o6777, owner=0):
        write("source")
        write("f")
        os.chown("f", owner, owner)
        with opened("f", os.O_RDWR) as file:
            os.write(file, b"first")  # The kernel now remembers that it has no such bits.
            os.chmod("f", mode)
            with acting_as(user), contextlib.suppress(PermissionError):
                act(file)
        return os.stat("f").st_mode & 0o6000

    def test_a_change_of_bytes_clears_set_ids_unless_root_makes_it(self):
        def copy(file):
            with opened("source", os.O_RDONLY) as source:
                os.copy_file_range(source, file, 4)

        def write_directly(_):
            with opened("f", os.O_WRONLY | os.O_DIRECT) as file:
                os.write(file, mmap.mmap(-1, 4096))

        acts = [lambda _: os.truncate("f", 1), lambda _: os.close(os.open("f", os.O_TRUNC | 1)),
                lambda file: os.write(file, b"more"), lambda file: os.posix_fallocate(file, 0, 9000),
                copy, write_directly]
        for number, act in enumerate(acts):
            with self.subTest(number):
                self.assertEqual(self.set_ids_after(act, 1000), 0)
                self.assertEqual(self.set_ids_after(act, 1000, owner=1000), 0)
                self.assertEqual(self.set_ids_after(act, 1000, 0o6766, owner=1000), stat.S_ISGID)
                self.assertEqual(self.set_ids_after(act, 0), 0o6000)

    def test_root_without_its_capability_clears_set_ids_too(self):
        for command in "echo more >>f", "truncate -s 1 f", "fallocate -l 9000 f":
            self.assertEqual(self.set_ids_after(lambda _: subprocess.check_call(
                ["setpriv", "--bounding-set=-fsetid", "sh", "-c", command]), 0), 0, command)

    def test_chown_clears_set_ids_but_not_for_a_stranger(self):
        for ids in (5, -1), (-1, 5), (-1, -1):
            self.assertEqual(self.set_ids_after(lambda _: os.chown("f", *ids), 0), 0)
            self.assertEqual(self.set_ids_after(lambda _: os.chown("f", *ids), 1000, 0o6755), 0o6000)
        self.assertEqual(self.set_ids_after(lambda _: os.utime("f"), 1000, owner=1000), 0o6000)

    def test_a_change_of_bytes_or_owner_clears_capabilities(self):
        for act in [lambda file: os.write(file, b"more"), lambda file: os.ftruncate(file, 1),
                    lambda file: os.fchown(file, 5, 5)]:
            with opened("f", os.O_RDWR | os.O_CREAT) as file:
                os.write(file, b"first")
                os.setxattr("f", "security.capability", bytes([1, 0, 0, 2, 0, 32]) + bytes(14))
                act(file)
            self.assertEqual(os.listxattr("f"), [])

    def test_a_listing_that_was_cached_shows_each_change(self):
        os.mkdir("other")
        write("other/moved")
        expected = {"other"}
        for act, name in [(lambda: write("new"), "new"), (lambda: os.link("new", "link"), "link"),
                          (lambda: os.rename("other/moved", "moved"), "moved"), (lambda: os.unlink("new"), "new"),
                          (lambda: os.rename("link", "other/link"), "link")]:
            self.assertEqual(set(os.listdir(".")), expected)
            act()
            expected ^= {name}
            self.assertEqual(set(os.listdir(".")), expected)

    def test_a_moved_directory_lists_its_new_parent(self):
        def listed_parent(path):
            entries = ctypes.create_string_buffer(4096)
            with opened(path, os.O_RDONLY) as directory:
                while libc.getdents64(directory, entries, len(entries)) > 0:
                    name = entries.raw.index(bytes([4]) + b"..\0") + 1  # After its type.
            return int.from_bytes(entries.raw[name - 19:name - 11], sys.byteorder)

        os.makedirs("a/moved")
        os.mkdir("b")
        self.assertEqual(listed_parent("a/moved"), os.stat("a").st_ino)
        os.rename("a/moved", "b/moved")
        self.assertEqual(listed_parent("b/moved"), os.stat("b").st_ino)

    def test_locks_exclude_other_processes(self):
        write("f")
        with opened("f", os.O_RDWR) as file:
            fcntl.lockf(file, fcntl.LOCK_EX, 2, 0)
            fcntl.flock(file, fcntl.LOCK_EX)
            self.assertEqual(subprocess.call(["flock", "--nonblock", "f", "true"]), 1)
            probe = "import fcntl; fcntl.lockf(open('f', 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, {})"
            self.assertEqual([subprocess.call([sys.executable, "-c", probe.format(start)],
                                              stderr=subprocess.DEVNULL) for start in (1, 2)], [1, 0])

    def test_holes_are_seen_and_take_no_blocks(self):
        with opened("f", os.O_RDWR | os.O_CREAT) as file:
            os.pwrite(file, bytes([1]) * 65536, 1 << 40)
            os.ftruncate(file, 1 << 41)
            self.assertEqual(os.lseek(file, 0, os.SEEK_DATA), 1 << 40)
            self.assertEqual(os.lseek(file, 1 << 40, os.SEEK_HOLE), (1 << 40) + 65536)
            self.assert_fails(errno.ENXIO, os.lseek, file, (1 << 40) + 65536, os.SEEK_DATA)
            self.assertEqual(os.fstat(file).st_blocks, 128)

    def test_a_listing_misses_and_repeats_nothing_while_names_come_and_go(self):
        names = {f"name-{number}" for number in range(3000)}
        for name in names:
            os.mknod(name)
        seen = []
        for entry in os.scandir("."):
            if entry.name in names:
                seen.append(entry.name)
                os.unlink(entry.name)
        self.assertEqual(sorted(seen), sorted(names))

    def test_names_are_bytes_up_to_255(self):
        name = bytes(byte for byte in range(1, 256) if byte != ord("/")) + b"x"
        write(name)
        self.assertEqual(os.listdir(b"."), [name])
        self.assert_fails(errno.ENAMETOOLONG, write, name + b"x")
        self.assert_fails(errno.ENAMETOOLONG, os.stat, name + b"x")
        os.symlink("x" * 4095, "long")
        self.assertEqual(os.readlink("long"), "x" * 4095)


class OnlyAPool(InFreshFolder):
    def remount(self):
        os.chdir("/")
        subprocess.check_call(["galloper", "unmount", ROOT])
        subprocess.check_call(["galloper", "mount", CONFIG, ROOT])
        os.chdir(self.folder)

    def open_by_handle(self, handle):
        with opened(ROOT, os.O_RDONLY) as root:
            file = libc.open_by_handle_at(root, handle, os.O_RDONLY)
        if file < 0:
            raise OSError(ctypes.get_errno(), "")
        return file

    def test_file_handles_inode_numbers_and_cookies_survive_a_restart(self):
        os.makedirs("a/b")
        handles = {}
        for path in "kept", "deleted", "a/b":
            if path != "a/b":
                write(path)
            handles[path] = ctypes.create_string_buffer(bytes([128]), 136)
            self.assertEqual(libc.name_to_handle_at(-100, path.encode(), handles[path],
                                                    ctypes.byref(ctypes.c_int()), 0), 0)
        number = os.stat("kept").st_ino
        with opened(".", os.O_RDONLY) as folder:
            listed = ctypes.create_string_buffer(72)  # ".", ".." and "a"
            libc.getdents64(folder, listed, 72)
            cookie = os.lseek(folder, 0, os.SEEK_CUR)
        os.unlink("deleted")
        write("newer")
        self.remount()
        for path in "kept", "a/b":
            file = self.open_by_handle(handles[path])
            self.assertEqual(os.fstat(file).st_ino, number if path == "kept" else os.stat(path).st_ino)
            os.close(file)
        self.assert_fails(errno.ESTALE, self.open_by_handle, handles["deleted"])
        with opened(".", os.O_RDONLY) as folder:
            os.lseek(folder, cookie, os.SEEK_SET)
            libc.getdents64(folder, listed, 72)
            self.assertEqual(listed.raw[19:24], b"kept\0")

    def test_limits_are_refused(self):
        with opened("f", os.O_RDWR | os.O_CREAT) as file:
            os.pwrite(file, b"x", (1 << 62) - 1)
            self.assert_fails(errno.EFBIG, os.pwrite, file, b"x", 1 << 62)
            self.assert_fails(errno.EFBIG, os.ftruncate, file, (1 << 62) + 1)
            self.assert_fails(errno.ENOSPC, os.posix_fallocate, file, 0, 1 << 60)
        os.setxattr("f", "user.first", bytes(65536))
        self.assert_fails(errno.E2BIG, os.setxattr, "f", "user.first", bytes(65537))
        self.assert_fails(errno.ENOSPC, os.setxattr, "f", "user.second", bytes(65536))
        self.assert_fails(errno.EOPNOTSUPP, os.setxattr, "f", "other.name", b"")
        for number in range(64999):
            os.link("f", str(number))
        self.assert_fails(errno.EMLINK, os.link, "f", "one-more")


unittest.main(defaultTest=["AnyFilesystem"] + (["OnlyAPool"] if CONFIG else []))
