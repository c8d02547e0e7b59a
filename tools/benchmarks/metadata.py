"""Mounts and small operations among millions of files, a file of many extents, and a pool of 100 TiB."""
import os
import random
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from .common import (Options, Pool, Samples, Word, await_idle, evict, numbered, program, read_file, run, seconds,
                     wait_for, wipe)
from .scale import PER_FOLDER, SAMPLED, create, heap_watch, microseconds, print_samples, watched_mount

COUNTS = 100_000, 1_000_000, 5_000_000
EXTENTS = 2_000_000
SEGMENTS = 100 * 1024 * 1024 // 32
LOAD_SECONDS = 10
TURN = 100
OPERATIONS: dict[str, Callable[[str], object]] = {"stat": os.stat, "unlink": os.unlink, "create": create}


class CachedPool(Pool):
    def __init__(self, name: str, galloper: Word = "galloper") -> None:
        self.index = Path(name, "index").absolute()
        self.index.mkdir(parents=True)
        super().__init__(Path(name), numbered(Path(name), 7), "--code", "galloper:4,2,1",
                         "--set", f"index_dir={self.index}", galloper=galloper)

    def go_cold(self) -> None:
        evict(self.index, *self.backends)


def choose_files(pool: Pool, total: int, dice: random.Random, count: int) -> list[str]:
    """Among those that many_files made."""
    return [f"{pool.mountpoint}/{number // PER_FOLDER}/{number}" for number in dice.sample(range(total), count)]


def replace_files(paths: Sequence[str]) -> None:
    for path in paths:
        Path(path).unlink(missing_ok=True)
        create(path)


def look_up_folders(pool: Pool) -> None:
    """Or an operation in a larger pool would more often be two."""
    for folder in pool.mountpoint.iterdir():
        folder.stat()


def operate_in_turns(files: Sequence[Sequence[str]]) -> dict[str, list[float]]:
    """Microseconds, for each list. The turns are short, since the time to wake a thread drifts by half."""
    times: dict[str, list[float]] = {}
    for name, act in OPERATIONS.items():
        turns = [[microseconds(act, paths[first:first + TURN]) for paths in files] for first in range(0, SAMPLED, TURN)]
        times[name] = [statistics.mean(column) for column in zip(*turns)]
    return times


class ManyFiles:
    def __init__(self, count: int, samples: Samples, other: Path | None) -> None:
        """With `other`, that program mounts it."""
        self.count, self.is_ours, self.samples, self.dice = count, not other, samples, random.Random(1)
        self.pool = CachedPool(f"files/{count}{'-other' if other else ''}", other or "galloper")
        run(program("many_files"), self.pool.config, count)
        if other:
            wipe(self.pool.index)
        else:
            self.add("index (bytes a file)", sum(file.stat().st_size for file in self.pool.index.iterdir()) / count)

    def add(self, row: str, value: float) -> None:
        self.samples.add(row if self.is_ours else f"{row}, the other program", f"{self.count:,} files", value)

    def choose(self, count: int) -> list[str]:
        return choose_files(self.pool, self.count, self.dice, count)

    def time_mount(self, row: str) -> None:
        self.pool.go_cold()
        self.add(row, seconds(self.pool.mount))
        self.pool.unmount()

    def crash_under_load(self) -> None:
        daemon = subprocess.Popen(["galloper", "mount", "-f", str(self.pool.config), str(self.pool.mountpoint)],
                                  stderr=subprocess.DEVNULL)
        wait_for(self.pool.mountpoint.is_mount)
        deadline = time.monotonic() + LOAD_SECONDS
        while time.monotonic() < deadline:
            replace_files(self.choose(100))
        daemon.kill()
        daemon.wait()
        self.pool.unmount()

    def measure_mounts(self) -> None:
        self.time_mount("mount after a clean stop (s)")
        if self.is_ours:
            self.crash_under_load()
            self.time_mount("mount after a crash under load (s)")
            wipe(self.pool.index)
            self.time_mount("mount with no index (s)")


def measure_operations(pools: Sequence[ManyFiles], cold: bool) -> None:
    peaks: list[list[float]] = [[] for _ in pools]
    with ExitStack() as stack:
        for files, peak in zip(pools, peaks):
            stack.enter_context(watched_mount(files.pool, peak))
        await_idle()
        for files in pools:
            for file in files.pool.index.iterdir():
                if cold:
                    evict(file)
                else:
                    read_file(file)
            look_up_folders(files.pool)
        for name, times in operate_in_turns([files.choose(SAMPLED) for files in pools]).items():
            for files, elapsed in zip(pools, times):
                files.add(f"{name}{', index not in the page cache' if cold else ''} (µs)", elapsed)
    for files, peak in zip(pools, peaks):
        files.add("heap (MiB)", peak[0])


def measure_files(options: Options, samples: Samples) -> list[ManyFiles]:
    """One size at a time: a pool that waited longer for its turn would take itself for idle, and start upkeep."""
    sizes = [[ManyFiles(count, samples, other) for other in dict.fromkeys([None, options.beside])] for count in COUNTS]
    for turn in options.turns(sizes):
        for pools in turn:
            measure_operations(pools, cold=False)
            measure_operations(pools[:1], cold=True)
    return [files for pools in sizes for files in pools]


def longest_request(pool: Pool, act: Callable[[], object], linger: float = 3) -> tuple[float, float]:
    """The seconds that it takes, and the milliseconds of the longest statfs meanwhile."""
    waits, done = [0.0], threading.Event()

    def keep_asking() -> None:
        while not done.wait(0.001):
            waits.append(seconds(lambda: os.statvfs(pool.mountpoint)))

    asker = threading.Thread(target=keep_asking)
    asker.start()
    elapsed = seconds(act)
    time.sleep(linger)  # Its commits, and the reclaiming of its segments.
    done.set()
    asker.join()
    return elapsed, max(waits) * 1000


def clone(source: Path, length: int, target: Path, offset: int) -> None:
    with source.open("rb") as reading, target.open("r+b") as writing:
        done = 0
        while done < length:
            done += os.copy_file_range(reading.fileno(), writing.fileno(), length - done, done, offset + done)


def many_extents(samples: Samples, rounds: int) -> None:
    pool = CachedPool("extents")
    source, copy = pool.mountpoint / "source", pool.mountpoint / "copy"
    part = EXTENTS // 32
    pool.mount()
    copy.touch()
    with source.open("wb") as file:
        for number in range(part):
            os.pwrite(file.fileno(), b"data", 8 * number + 4)
    for offset in range(8 * part, 8 * EXTENTS, 8 * part):
        clone(source, 8 * part, source, offset)
    acts: dict[str, Callable[[], object]] = {
        "copy_file_range": lambda: clone(source, 8 * EXTENTS, copy, 0),
        "truncate": lambda: os.truncate(copy, 0)}
    for _ in range(rounds):
        for name, act in acts.items():
            elapsed, longest = longest_request(pool, act)
            samples.add(name, "seconds", elapsed)
            samples.add(name, "longest other request (ms)", longest)
    pool.unmount()


def huge_pool(samples: Samples, rounds: int) -> None:
    pool, column = CachedPool("huge"), f"{SEGMENTS:,} segments"
    for step in "fill", *["use"] * max(rounds - 1, 1), "lose":
        pool.go_cold()
        process = subprocess.Popen([program("huge_pool"), str(pool.config), str(SEGMENTS), step],
                                   stdout=subprocess.PIPE, text=True)
        peaks: list[float] = []
        watcher = heap_watch(process, peaks)
        lines = process.communicate()[0].splitlines()
        watcher.join()
        if process.returncode:
            raise RuntimeError(f"huge_pool {step} failed")
        for row, value in (line.split("\t") for line in lines):
            samples.add(row, column, float(value))
        if step == "use":
            samples.add("heap (MiB)", column, peaks[0])
            samples.add("index (MiB)", column, sum(file.stat().st_size for file in pool.index.iterdir()) / 2**20)


def measure(options: Options) -> None:
    samples = Samples()
    pools = measure_files(options, samples)
    # The load before a crash leaves work for the compactor, so that comes last.
    for _ in range(options.rounds):
        for files in pools:
            files.measure_mounts()
    print_samples("Files of 100 bytes", samples)
    run("rm", "-r", "files")
    for title, job in (f"A file of {EXTENTS:,} extents", many_extents), ("A pool of 100 TiB", huge_pool):
        samples = Samples()
        job(samples, options.rounds)
        print_samples(title, samples)
