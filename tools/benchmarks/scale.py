"""How costs grow with the number of files and of bytes. Each size is measured once."""
import os
import random
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .common import (MIB, Options, Pool, Samples, evict, fio, numbered, print_table, read_file, run, seconds,
                     wait_for, wipe, write_file)

PER_FOLDER = 1000
SAMPLED = 5000


@contextmanager
def watched_mount(pool: Pool, peaks: list[float]) -> Iterator[None]:
    """Adds the most anonymous memory that the daemon was seen to have, in MiB."""
    daemon = subprocess.Popen(["galloper", "mount", "-f", str(pool.config), str(pool.mountpoint)],
                              stderr=subprocess.DEVNULL)
    peaks.append(0)

    def watch() -> None:
        while daemon.poll() is None:
            try:
                status = Path(f"/proc/{daemon.pid}/status").read_text()
                peaks[-1] = max(peaks[-1], int(status.split("RssAnon:")[1].split()[0]) / 1024)
            except (OSError, IndexError):
                return
            time.sleep(0.05)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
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


def many_files(samples: Samples) -> None:
    """One pool, measured as it grows."""
    pool, made = Pool(Path("files"), numbered(Path("files"), 7)), 0
    peaks: list[float] = []

    def path(number: int) -> str:
        return f"{pool.mountpoint}/{number // PER_FOLDER}/{number}"

    for count in 100_000, 200_000, 1_000_000:
        column = f"{count:,} files"
        with watched_mount(pool, peaks):
            for folder in range(made // PER_FOLDER, count // PER_FOLDER):
                os.mkdir(f"{pool.mountpoint}/{folder}")
            paths = [path(number) for number in range(made, count)]
            microseconds(create, paths[:-4 * SAMPLED])
            samples.add("create (µs)", column, microseconds(create, paths[-4 * SAMPLED:]))
        made = count
        evict(*pool.backends)
        samples.add("mount (s)", column, seconds(pool.mount))
        chosen = [path(number) for number in random.Random(1).sample(range(count), SAMPLED)]
        samples.add("stat (µs)", column, microseconds(os.stat, chosen))
        samples.add("open and read (µs)", column, microseconds(lambda name: Path(name).read_bytes(), chosen))
        samples.add("unlink (µs)", column, microseconds(os.unlink, chosen))
        microseconds(create, chosen)
        pool.unmount()
        samples.add("heap, with every new inode cached (MiB)", column, peaks[-1])
        check_and_rebuild(pool, samples, column)
        samples.add("rebuild its shards (s)", column, shard_rebuild_seconds(pool))
        single = Pool(Path(f"single{count}"), numbered(Path(f"single{count}"), 7))
        single.mount()
        write_file(single.mountpoint / "file", count * 4096 // MIB)
        single.unmount()
        samples.add("the same for one file of those bytes (s)", column, shard_rebuild_seconds(single))
        run("rm", "-r", f"single{count}")
    run("rm", "-r", "files")


def many_bytes(samples: Samples, gibibytes: int) -> None:
    pool, column = Pool(Path("bytes"), numbered(Path("bytes"), 7)), f"{gibibytes} GiB"
    file, size = pool.mountpoint / "file", gibibytes * 1024
    peaks: list[float] = []
    with watched_mount(pool, peaks):
        samples.add("write (MiB/s)", column, size / seconds(lambda: write_file(file, size)))
        evict(file, *pool.backends)
        samples.add("read (MiB/s)", column, size / seconds(lambda: read_file(file)))
        evict(file, *pool.backends)
        samples.add("4 KiB random reads a second", column, fio(file, "--rw=randread"))
        if gibibytes > 2:
            run("galloper", "set", pool.config, "repair_rate=1M")
            wipe(pool.backends[0])
            wait_for(lambda: pool.status()["repaired"]["rebuilt_bytes"])
            evict(file, *pool.backends[1:])
            run("galloper", "set", pool.config, "repair_rate=0")
            elapsed = seconds(lambda: run("dd", f"if={file}", "of=/dev/null", "bs=1M", "count=2048"))
            if pool.status()["state"] == "rebuilding":
                samples.add("read during a rebuild (MiB/s)", column, 2048 / elapsed)
            pool.repair()
    samples.add("heap (MiB)", column, peaks[-1])
    check_and_rebuild(pool, samples, column)
    run("rm", "-r", "bytes")


def print_samples(title: str, samples: Samples) -> None:
    columns = list(dict.fromkeys(column for _, column in samples.values))
    print_table(title, ["", *columns], [[row, *(samples.cell(row, column) for column in columns)]
                                        for row in samples.rows()])


def measure(options: Options) -> None:
    by_files, by_bytes = Samples(), Samples()
    for gibibytes in 1, 10:
        many_bytes(by_bytes, gibibytes)
    print_samples("One large file", by_bytes)
    many_files(by_files)
    print_samples("Files of 4 KiB", by_files)
