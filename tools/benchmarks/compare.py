"""The same jobs on each filesystem, interleaved."""
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from . import chart
from .common import (MIB, Note, Options, Samples, evict, fio, numbered, print_table, read_file, run, seconds,
                     shard_files, synced_appends, touch_memory, wipe, write_file)
from .systems import Bindfs, Btrfs, Galloper, Gluster, Plain, Redundant, mounted

WRITE = "write 1 GiB, then fsync (MiB/s)"
READ = "read it (MiB/s)"
DEGRADED = "read it with two backends gone (MiB/s)"
RANDOM_READ = "4 KiB random reads a second"
RANDOM_WRITE = "4 KiB random writes a second"
APPEND = "4 KiB append and fsync, a second"
CREATE = "4 KiB files created a second"
REBUILD = "rebuild one backend (MiB/s)"
BASELINE = "baseline"


def create_files(system: Plain) -> float:
    """For three seconds, and then the unmount."""
    folder, data, count = system.mountpoint / "many", os.urandom(4096), 0
    folder.mkdir()
    start = time.perf_counter()
    while time.perf_counter() < start + 3:
        file = os.open(f"{folder}/{count}", os.O_WRONLY | os.O_CREAT)
        os.write(file, data)
        os.close(file)
        count += 1
    system.unmount()
    rate = count / (time.perf_counter() - start)
    system.mount()
    return rate


def write_seven_files() -> float:
    files = numbered(Path(), 7)
    touch_memory()
    with ThreadPoolExecutor(len(files)) as writers:
        elapsed = seconds(lambda: list(writers.map(partial(write_file, mebibytes=256), files)))
    run("rm", *files)
    return 1024 / elapsed


def rebuild(system: Galloper, samples: Samples) -> None:
    """Beside reading the two other shards of the group and writing one, with plain tools."""
    system.unmount()
    wipe(system.backing[0])
    sources = shard_files(system.backing[1:3])
    size = sum(path.stat().st_size for path in sources) // 2 // MIB
    evict(*system.backing)
    samples.add(REBUILD, system.name, size / seconds(system.pool.repair))
    evict(*system.backing)
    elapsed = seconds(lambda: run("sh", "-c", 'cat "$@" >/dev/null', "sh", *sources))
    samples.add(REBUILD, BASELINE, size / (elapsed + seconds(lambda: write_file(Path("result"), size))))
    os.unlink("result")
    system.mount()


def write_and_read(system: Plain, note: Note) -> Path:
    """Returns the file."""
    big = system.mountpoint / "big"
    run("sync", "--file-system", ".")
    touch_memory()
    note(WRITE, 1024 / seconds(lambda: write_file(big, 1024)))
    system.go_cold()
    touch_memory()
    note(READ, 1024 / seconds(lambda: read_file(big)))
    return big


def random_reads(system: Plain, file: Path) -> float:
    system.go_cold()
    return fio(file, "--rw=randread")


def run_jobs(system: Plain, samples: Samples) -> None:
    big = write_and_read(system, samples.noter(system.name))
    if isinstance(system, Redundant):
        with system.degraded():
            system.go_cold()
            touch_memory()
            samples.add(DEGRADED, system.name, 1024 / seconds(lambda: read_file(big)))
    if isinstance(system, Galloper):
        rebuild(system, samples)
    samples.add(RANDOM_READ, system.name, random_reads(system, big))
    samples.add(RANDOM_WRITE, system.name, fio(big, "--rw=randwrite", "--end_fsync=1"))
    big.unlink()
    run("sync", "--file-system", ".")
    samples.add(APPEND, system.name, synced_appends(system.mountpoint / "log", "4k"))
    samples.add(CREATE, system.name, create_files(system))
    run("rm", "-r", system.mountpoint / "many", system.mountpoint / "log")
    system.go_cold()


def report(samples: Samples, names: list[str], options: Options) -> None:
    def ratio(job: str, other_job: str, other: str) -> float:
        return samples.median(job, "Galloper") / samples.median(other_job, other)

    jobs = [WRITE, READ, DEGRADED, RANDOM_READ, RANDOM_WRITE, APPEND, CREATE]
    print_table("Beside other filesystems", ["Job", *names, "Galloper / Gluster"],
                [[job, *(samples.cell(job, name) for name in names), f"{ratio(job, job, 'Gluster'):.1f}x"]
                 for job in jobs])
    print_table("Beside the disks", ["Job", "Galloper", "Baseline", "Ratio", "The baseline"], [
        [job, samples.cell(job, "Galloper"), samples.cell(other_job, other),
         f"{ratio(job, other_job, other):.0%}", what]
        for job, other_job, other, what in [
            (WRITE, WRITE, BASELINE, "1.75 GiB to seven plain files at once"),
            (DEGRADED, READ, "Galloper", "the healthy read"),
            (REBUILD, REBUILD, BASELINE, "cat the sources, then write and fsync the result")]])
    if options.charts:
        charted = names[:-1] if options.beside else names
        chart.draw(options.charts / "performance.svg",
                   {job: {name: samples.median(job, name) for name in charted} for job in jobs if job != DEGRADED},
                   3, "Galloper")


def measure(options: Options) -> None:
    samples = Samples()
    makers: list[Callable[[], Plain]] = [Galloper, Gluster, Btrfs, Bindfs, Plain]
    if options.beside:
        makers.append(lambda: Galloper(options.beside))
    with mounted(makers) as systems:
        for _ in range(options.rounds):
            run("sync", "--file-system", ".")
            samples.add(WRITE, BASELINE, write_seven_files())
            for system in systems:
                run_jobs(system, samples)
    report(samples, [system.name for system in systems], options)
