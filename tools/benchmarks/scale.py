"""How costs grow with the number of files and of bytes. In each round, the sizes take turns."""
import os
import random
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from .common import (MIB, Options, Pool, Samples, evict, fio, numbered, print_table, read_file, run, seconds,
                     touch_memory, wait_for, wipe, write_file)

PER_FOLDER = 1000
SAMPLED = 5000


def heap_watch(process: subprocess.Popen[Any], peaks: list[float]) -> threading.Thread:
    """Adds the most anonymous memory that the process is seen to have, in MiB. Ends with it."""
    peaks.append(0)

    def watch() -> None:
        while process.poll() is None:
            try:
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks[-1] = max(peaks[-1], int(status.split("RssAnon:")[1].split()[0]) / 1024)
            except (OSError, IndexError):
                return
            time.sleep(0.05)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    return watcher


@contextmanager
def watched_mount(pool: Pool, peaks: list[float]) -> Iterator[None]:
    daemon = subprocess.Popen([str(pool.galloper), "mount", "-f", str(pool.config), str(pool.mountpoint)],
                              stderr=subprocess.DEVNULL)
    watcher = heap_watch(daemon, peaks)
    wait_for(pool.mountpoint.is_mount)
    yield
    pool.unmount()
    watcher.join()


def create(path: str) -> None:
    file = os.open(path, os.O_WRONLY | os.O_CREAT)
    os.write(file, bytes(4096))
    os.close(file)


def microseconds(act: Callable[[str], object], paths: Sequence[str]) -> float:
    return seconds(lambda: [act(path) for path in paths]) * 1e6 / len(paths)


def rebuild_seconds(pool: Pool) -> float:
    wipe(pool.backends[0])
    evict(*pool.backends)
    return seconds(pool.repair)


def check_and_rebuild(pool: Pool, samples: Samples, column: str) -> None:
    evict(*pool.backends)
    samples.add("fsck (s)", column, seconds(lambda: run("galloper", "fsck", pool.config)))
    samples.add("rebuild one backend (s)", column, rebuild_seconds(pool))


def shard_rebuild_seconds(pool: Pool) -> float:
    """In a mounted pool, so that loading the metadata is left out."""
    pool.mount()
    evict(*pool.backends)
    run("rm", *pool.backends[0].glob("*/shards/*/*"))
    elapsed = seconds(pool.repair)
    pool.unmount()
    return elapsed


def new_pool(name: str) -> Pool:
    return Pool(Path(name), numbered(Path(name), 7))


class ManyFiles:
    """A pool of small files, and one with the same bytes in one file."""

    def __init__(self, count: int, samples: Samples) -> None:
        self.count, self.samples, self.column = count, samples, f"{count:,} files"
        self.pool, self.single = new_pool(f"files/{count}"), new_pool(f"files/single{count}")
        self.dice = random.Random(1)
        peaks: list[float] = []
        with watched_mount(self.pool, peaks):
            for folder in range(count // PER_FOLDER):
                os.mkdir(f"{self.pool.mountpoint}/{folder}")
            for number in range(count):
                create(self.path(number))
        samples.add("heap while all are created (MiB)", self.column, peaks[0])
        self.single.mount()
        write_file(self.single.mountpoint / "file", count * 4096 // MIB)
        self.single.unmount()

    def path(self, number: int) -> str:
        return f"{self.pool.mountpoint}/{number // PER_FOLDER}/{number}"

    def measure(self) -> None:
        add = partial(self.samples.add, column=self.column)
        chosen = [self.path(number) for number in self.dice.sample(range(self.count), SAMPLED)]
        evict(*self.pool.backends)
        self.pool.mount()
        add("open and read (µs)", value=microseconds(lambda name: Path(name).read_bytes(), chosen))
        self.pool.unmount()
        check_and_rebuild(self.pool, self.samples, self.column)
        add("rebuild its shards (s)", value=shard_rebuild_seconds(self.pool))
        add("the same for one file of those bytes (s)", value=shard_rebuild_seconds(self.single))


def read_during_rebuild(pool: Pool, file: Path) -> float:
    """MiB a second, for the file's first 2 GiB. The rest of it must keep the repairer busy."""
    run("galloper", "set", pool.config, "repair_rate=1M")
    wipe(pool.backends[0])
    wait_for(lambda: pool.status()["repaired"]["rebuilt_bytes"])
    evict(file, *pool.backends[1:])
    run("galloper", "set", pool.config, "repair_rate=0")
    elapsed = seconds(lambda: run("dd", f"if={file}", "of=/dev/null", "bs=1M", "count=2048"))
    if pool.status()["state"] != "rebuilding":
        raise RuntimeError("the rebuild ended before the read did")
    pool.repair()
    return 2048 / elapsed


def many_bytes(samples: Samples, gibibytes: int) -> None:
    pool, column = new_pool("bytes"), f"{gibibytes} GiB"
    file, size = pool.mountpoint / "file", gibibytes * 1024
    peaks: list[float] = []
    run("sync", "--file-system", ".")
    touch_memory()
    with watched_mount(pool, peaks):
        samples.add("write (MiB/s)", column, size / seconds(lambda: write_file(file, size)))
        evict(file, *pool.backends)
        samples.add("read (MiB/s)", column, size / seconds(lambda: read_file(file)))
        evict(file, *pool.backends)
        samples.add("4 KiB random reads a second", column, fio(file, "--rw=randread"))
        if gibibytes > 2:
            samples.add("read during a rebuild (MiB/s)", column, read_during_rebuild(pool, file))
    samples.add("heap (MiB)", column, peaks[-1])
    check_and_rebuild(pool, samples, column)
    run("rm", "-r", "bytes")


def print_samples(title: str, samples: Samples) -> None:
    columns = list(dict.fromkeys(column for _, column in samples.values))
    print_table(title, ["", *columns], [[row, *(samples.cell(row, column) for column in columns)]
                                        for row in samples.rows()])


def measure(options: Options) -> None:
    by_files, by_bytes = Samples(), Samples()
    for _ in range(options.rounds):
        for gibibytes in 1, 10:
            many_bytes(by_bytes, gibibytes)
    print_samples("One large file", by_bytes)
    pools = [ManyFiles(count, by_files) for count in (100_000, 1_000_000)]
    for _ in range(options.rounds):
        for pool in pools:
            pool.measure()
    print_samples("Files of 4 KiB", by_files)
