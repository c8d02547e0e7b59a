"""Stress on a real mount, in the working directory and a private mount namespace, as root.

Users write and sync while backends are unmounted, wiped, rotted, shut down or stopped, and the
pool is grown, shrunk and converted. Each round ends in kill -9 or in a power cut of every loop
image. Each user's files must then be in a state that it passed through since its last fsync, and
each snapshot as it was taken. All the while, a follower reads the newest snapshot.
"""
import argparse
import errno
import fcntl
import glob
import json
import os
import random
import shutil
import signal
import struct
import subprocess
import threading
import time
import zlib

SHUTDOWN, WITHOUT_LOG_FLUSH = 0x8004587D, 2
NAMES = "abcdef"
DISKS = 9
CODES = ["galloper:4,2,1", "rs:5,2", "carousel:4,3", "galloper:5,0,2"]


def run(*words, allowed=(0,)):
    done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    assert done.returncode in allowed, f"{words}: {done.returncode}\n{done.stdout}{done.stderr}"
    return done.stdout


def fingerprint(files):
    return sorted((name, len(data), zlib.crc32(data)) for name, data in files.items())


def tree_below(top):
    found = {}
    for path in glob.glob(f"{top}/user*/*"):
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            found[os.path.relpath(path, top)] = file.read()
    return fingerprint(found)


class Follower:
    def __init__(self, snapshot, expected):
        self.top, self.expected, self.failure = f"f/.snapshots/{snapshot}", expected, None
        run("galloper", "mount", "-o", "follow", "p.conf", "f")

    def work(self, crashing):
        try:
            while not crashing.wait(0.05):
                if tree_below(self.top) != self.expected and not crashing.is_set():
                    self.failure = "the follower showed other files"
        except OSError as error:
            self.failure = None if crashing.is_set() and error.errno == errno.EIO else error


class User:
    def __init__(self, number, seed):
        self.folder = f"m/user{number}"
        self.random = random.Random(seed * 100 + number)
        self.files, self.states, self.operations = {}, [[]], 0
        self.failure = None

    def change(self, act, after):
        self.states.append(fingerprint(after))
        act()
        self.files = after
        self.operations += 1

    def write(self, name):
        old = self.files[name]
        # The kernel may split a write that does not start on a page, and then it is not atomic.
        offset = self.random.randrange(200) * 4096
        repeats = self.random.choice([1, 4])
        data = self.random.randbytes(self.random.choice([100, 5000, 300000]) // repeats) * repeats
        new = old[:offset].ljust(offset, b"\0") + data + old[offset + len(data):]
        with open(f"{self.folder}/{name}", "r+b", buffering=0) as file:
            self.change(lambda: os.pwrite(file.fileno(), data, offset), {**self.files, name: new})

    def sync(self):
        folder = os.open(self.folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        del self.states[:-1]

    def step(self):
        name, other = self.random.sample(NAMES, 2)
        path, kind = f"{self.folder}/{name}", self.random.randrange(12)
        rest = {key: data for key, data in self.files.items() if key != name}
        if name not in self.files:
            self.change(lambda: os.mknod(path), {**rest, name: b""})
        elif kind == 0:
            self.change(lambda: os.unlink(path), rest)
        elif kind == 1:
            self.change(lambda: os.rename(path, f"{self.folder}/{other}"),
                        {**rest, other: self.files[name]})
        elif kind == 2:
            size = self.random.randrange(len(self.files[name]) + 1)
            self.change(lambda: os.truncate(path, size), {**rest, name: self.files[name][:size]})
        elif kind == 3:
            assert self.read(name) == self.files[name], f"{path} read back wrong"
        elif kind < 6:
            self.sync()
        else:
            self.write(name)

    def read(self, name):
        with open(f"{self.folder}/{name}", "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            return file.read()

    def work(self, crashing):
        try:
            while True:
                self.step()
                time.sleep(0.002)
        except OSError as error:
            expected = error.errno in (errno.EIO, errno.ENOTCONN, errno.ECONNABORTED)
            self.failure = None if crashing.is_set() and expected else error
        except AssertionError as error:
            self.failure = error

    def verify(self):
        assert not self.failure, repr(self.failure)
        self.files = {name: self.read(name) for name in os.listdir(self.folder)}
        assert fingerprint(self.files) in self.states, f"{self.folder} lost what was synced"
        self.states = [fingerprint(self.files)]


class Stress:
    def __init__(self, options):
        self.options, self.random = options, random.Random(options.seed)
        self.users = [User(number, options.seed) for number in range(3)]
        self.counts = dict.fromkeys(["kills", "power cuts", "faults", "changes"], 0)
        self.disks = [f"d{number}" for number in range(DISKS)]
        self.daemon = self.command = None
        for number, disk in enumerate(self.disks):
            os.mkdir(disk)
            run("truncate", "-s", "400M", f"{disk}.img")
            run("mkfs.xfs" if number % 2 else "mkfs.ext4", "-q", f"{disk}.img")
        self.plug_all()
        network = [options.network_backend] if options.network_backend else []
        run("dd", "if=/dev/urandom", "of=key", "bs=32", "count=1")
        run("galloper", "create", "p.conf", *(network + self.disks)[:7], "--set", "io_timeout=3s",
            *(["--key-file", "key"] if options.encrypted else []))
        os.mkdir("f")
        self.snapshots, self.rounds = {}, 0
        self.mount()
        for user in self.users:
            os.mkdir(user.folder)
            user.sync()

    def plug_all(self):
        for disk in self.disks:
            if not os.path.ismount(disk):
                run("mount", "-o", "loop", f"{disk}.img", disk)

    def status(self):
        return json.loads(run("galloper", "status", "p.conf", "--json", allowed=(0, 1, 3)))

    def members(self):
        return [os.path.basename(backend["path"]) for backend in self.status()["backends"]]

    def mount(self):
        with open("log", "a") as log:
            self.daemon = subprocess.Popen(["galloper", "mount", "-f", "p.conf", "m"], stderr=log)
        while not os.path.ismount("m"):
            assert self.daemon.poll() is None, "the pool does not mount"
            time.sleep(0.02)

    def shut_down(self, disk):
        source = run("findmnt", "-no", "SOURCE", "--mountpoint", disk)
        assert source.startswith("/dev/loop"), f"{disk} is not one of our images"
        # What `xfs_io shutdown` does. It would first look at every mount, and hang on a stopped one.
        try:
            folder = os.open(disk, os.O_RDONLY)
        except OSError as error:
            assert error.errno == errno.EIO, error  # It is down already.
            return
        try:
            fcntl.ioctl(folder, SHUTDOWN, struct.pack("I", WITHOUT_LOG_FLUSH))
        finally:
            os.close(folder)

    def hurt(self, disk):
        self.counts["faults"] += 1
        kind = self.random.randrange(3)
        if disk == self.options.network_backend:
            os.kill(self.options.network_process, signal.SIGSTOP)
        elif kind == 0:
            self.shut_down(disk)
        elif kind == 1:
            for folder in glob.glob(f"{disk}/galloper-*"):
                while os.path.exists(folder):
                    shutil.rmtree(folder, ignore_errors=True)
        else:
            for path in sorted(glob.glob(f"{disk}/galloper-*/shards/*/*"))[-3:]:
                run("dd", "if=/dev/urandom", f"of={path}", "count=1", "conv=notrunc,nocreat",
                    allowed=(0, 1))

    def change_the_pool(self, members):
        free = [disk for disk in self.disks if disk not in members]
        local = [disk for disk in members if disk in self.disks]
        choices = [["convert", "m", "--code", self.random.choice(CODES)]]
        if free:
            for folder in glob.glob(f"{free[0]}/galloper-*"):
                shutil.rmtree(folder)
            choices += [["add", "m", free[0]], ["replace", "m", self.random.choice(local), free[0]]]
        if len(members) > 7:
            choices += [["remove", "m", self.random.choice(local)]]
        self.counts["changes"] += 1
        self.command = subprocess.Popen(["galloper", *self.random.choice(choices)],
                                        stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def crash(self):
        power_cut = self.random.randrange(2)
        self.counts["power cuts" if power_cut else "kills"] += 1
        if power_cut:
            self.daemon.send_signal(signal.SIGSTOP)
            for disk in self.disks:
                self.shut_down(disk)
        self.daemon.kill()
        if self.options.network_process:
            os.kill(self.options.network_process, signal.SIGCONT)
        self.daemon.wait()
        self.command.wait()

    def renew_snapshots(self):
        self.rounds += 1
        name = run("galloper", "snapshot", "create", "m", f"round{self.rounds}").strip()
        self.snapshots[name] = tree_below("m")
        if len(self.snapshots) > 3:
            old = self.random.choice(list(self.snapshots)[:-1])
            run("galloper", "snapshot", "delete", "m", old)
            del self.snapshots[old]
        return name

    def round(self):
        run("galloper", "set", "m", f"compression={self.random.choice(['none', 'zstd'])}")
        newest = self.renew_snapshots()
        follower = Follower(newest, self.snapshots[newest])
        crashing, members = threading.Event(), self.members()
        threads = [threading.Thread(target=user.work, args=(crashing,), daemon=True)
                   for user in (*self.users, follower)]
        for thread in threads:
            thread.start()
        time.sleep(self.random.random())
        self.change_the_pool(members)
        for disk in self.random.sample(members, self.random.randrange(3)):
            time.sleep(self.random.random() / 2)
            self.hurt(disk)
        time.sleep(self.random.choice([0.01, 0.1, 1, 4]) * self.random.random())
        crashing.set()
        self.crash()
        for thread in threads:
            thread.join()
        assert not follower.failure, repr(follower.failure)
        run("galloper", "unmount", "f")
        run("galloper", "unmount", "m")
        run("umount", *self.disks)
        self.plug_all()
        self.mount()
        for user in self.users:
            user.verify()
        for name, expected in self.snapshots.items():
            assert tree_below(f"m/.snapshots/{name}") == expected, f"snapshot {name} has changed"
        run("galloper", "scrub", "m")
        deadline = time.monotonic() + 120
        while (status := self.status())["state"] != "healthy" or status["work"] or any(
                backend["state"] != "online" for backend in status["backends"]):
            assert time.monotonic() < deadline, json.dumps(status, indent=1)
            time.sleep(0.1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--encrypted", action="store_true")
    parser.add_argument("--network-backend", help="an sshfs mount to use as one backend")
    parser.add_argument("--network-process", type=int, help="the process that serves it")
    options = parser.parse_args()
    stress = Stress(options)
    until = time.monotonic() + options.seconds
    try:
        while time.monotonic() < until:
            stress.round()
        run("galloper", "unmount", "m")
    finally:
        if not os.path.ismount("m"):
            stress.daemon.kill()
    run("galloper", "fsck", "p.conf")
    counts = {**stress.counts, "operations": sum(user.operations for user in stress.users)}
    print(f"# seed {options.seed}:", ", ".join(f"{n} {what}" for what, n in counts.items()))


main()
