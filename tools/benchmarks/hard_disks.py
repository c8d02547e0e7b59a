"""The same jobs on simulated hard disks, under Galloper and under btrfs RAID 6."""
import io
import os
import tarfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from .common import (MIB, Note, Options, Samples, fio, print_beside, read_file, read_files, run, seconds,
                     synced_appends, touch_memory, write_at_once, write_file)
from .spindles import SlowBtrfs, SlowGalloper

System = SlowGalloper | SlowBtrfs
LARGE = 768  # MiB.
SCATTERED = 256
UPKEPT = 3072  # Enough that the commands' start and end count for little.
SMALL_FILES = 3000
ARCHIVE = Path("small.tar")
REBUILD = "rebuild one disk (MiB/s)"
SCRUB = "scrub (MiB/s on each disk)"


def upkeep(system: SlowGalloper, note: Note) -> None:
    write_file(system.mountpoint / "larger", UPKEPT)
    shards = list(system.backing[0].glob("*/shards/*/*"))
    size = sum(path.stat().st_size for path in shards) / MIB
    system.go_cold()
    note(SCRUB, size / seconds(lambda: run(system.pool.galloper, "scrub", system.pool.config)))
    system.go_cold()
    run("rm", *shards)
    run("sync", "--file-system", system.backing[0])
    note(REBUILD, size / seconds(system.pool.repair))


def one_large_file(system: System, note: Note) -> None:
    file = system.mountpoint / "large"
    note(f"write {LARGE} MiB, then fsync (MiB/s)", LARGE / seconds(lambda: write_file(file, LARGE)))
    system.go_cold()
    seeks = system.spindles.seeks()
    note("read it (MiB/s)", LARGE / seconds(lambda: read_file(file)))
    note("seeks in that", system.spindles.seeks() - seeks)
    system.go_cold()
    note("4 KiB random reads a second", fio(file, "--rw=randread", "--runtime=5"))


def eight_files(system: System, note: Note) -> None:
    folder, each = system.mountpoint / "eight", LARGE // 8
    note("eight writers, 64 KiB at a time (MiB/s)", write_at_once(folder, 8, each, 64))
    files = sorted(folder.iterdir())
    system.go_cold()
    note("read two of those files (MiB/s)", 2 * each / seconds(lambda: read_files(files[3:5], 1)))
    system.go_cold()
    note("read all eight at once (MiB/s)", LARGE / seconds(lambda: read_files(files)))


def scattered_file(system: System, note: Note) -> None:
    folder = system.mountpoint / "scattered"
    write_at_once(folder, 1, SCATTERED, 16, "randwrite")
    time.sleep(20)
    system.go_cold()
    note("read a file written in random 16 KiB pieces, after 20 s idle (MiB/s)",
         SCATTERED / seconds(lambda: read_files(list(folder.iterdir()))))


def appends(system: System, note: Note) -> None:
    for size in 4, 256:
        note(f"{size} KiB append and fsync, a second",
             synced_appends(system.mountpoint / f"log{size}", f"{size}k", "--runtime=4"))


def small_files(system: System, note: Note) -> None:
    run("tar", "-xf", ARCHIVE, "-C", system.mountpoint)
    system.go_cold()
    # Through a pipe, since tar reads nothing for /dev/null.
    note(f"tar of {SMALL_FILES:,} files of 12 KiB (files a second)", SMALL_FILES / seconds(
        lambda: run("sh", "-c", 'tar -cf - -C "$1" small | wc -c', "sh", system.mountpoint)))


JOBS = [one_large_file, eight_files, scattered_file, appends, small_files]


def make_archive() -> None:
    with tarfile.open(ARCHIVE, "w") as archive:
        for number in range(SMALL_FILES):
            member = tarfile.TarInfo(f"small/{number // 100}/{number}")
            member.size = 12 * 1024
            archive.addfile(member, io.BytesIO(os.urandom(member.size)))


def measure(options: Options) -> None:
    samples = Samples()
    makers: list[Callable[[], System]] = [SlowGalloper, SlowBtrfs]
    if options.beside:
        makers.append(lambda: SlowGalloper(options.beside))
    make_archive()
    with ExitStack() as stack:
        systems = []
        for make in makers:
            systems.append(make())
            systems[-1].mount()
            stack.callback(systems[-1].close)
        for _ in range(options.rounds):
            for job in JOBS:
                for system in systems:
                    touch_memory()
                    job(system, samples.noter(system.name))
                    system.empty()
            for system in systems:
                if isinstance(system, SlowGalloper):
                    upkeep(system, samples.noter(system.name))
                    system.empty()
    print_beside("Simulated hard disks", samples, [system.name for system in systems],
                 {job: "btrfs" for job in samples.rows() if job not in (REBUILD, SCRUB)})
