"""Small requests, many programs at once, and a database, on one fast device."""
import re
import shutil
import subprocess
import tarfile
from collections.abc import Callable
from pathlib import Path

from .common import (Note, Options, Samples, fio, output, print_beside, read_files, run, seconds, synced_appends,
                     touch_memory, wait_for, write_at_once, write_file)
from .systems import Bindfs, Btrfs, Galloper, Plain, mounted

CROWD = 16
EACH = 64  # MiB.
ARCHIVE = Path("include.tar")
WRITES = "sequential 4 KiB writes (MiB/s)"
CAMERAS = "16 writers, 4 KiB at a time (MiB/s)"
ONE_READER = "one sequential reader (MiB/s)"
READERS = "16 sequential readers (MiB/s)"
RANDOM_READERS = "16 random readers, 4 KiB (a second)"
APPENDS = "256 KiB append and fsync, a second"
UNTAR = "untar /usr/include, with the unmount (files a second)"
LOAD = "PostgreSQL: pgbench's load (rows a second)"
TRANSACTIONS = "PostgreSQL: pgbench, 4 clients (tps)"
BASELINES = {WRITES: "bindfs", CAMERAS: "bindfs", RANDOM_READERS: "bindfs", APPENDS: "btrfs", UNTAR: "bindfs",
             LOAD: "backing", TRANSACTIONS: "backing"}


def writes(system: Plain, note: Note) -> None:
    for row, writers in (WRITES, 1), (CAMERAS, CROWD):
        folder = system.mountpoint / str(writers)
        note(row, write_at_once(folder, writers, 256 // writers, 4))
    note(APPENDS, synced_appends(system.mountpoint / "log", "256k"))


def reads(system: Plain, note: Note) -> None:
    files = [system.mountpoint / f"job.{number}.0" for number in range(CROWD)]  # As fio names them.
    for file in files:
        write_file(file, EACH)
    system.go_cold()
    note(ONE_READER, CROWD * EACH / seconds(lambda: read_files(files, 1)))
    system.go_cold()
    note(READERS, CROWD * EACH / seconds(lambda: read_files(files)))
    system.go_cold()
    note(RANDOM_READERS, fio(system.mountpoint, "--rw=randread", f"--numjobs={CROWD}", f"--size={EACH}m"))


def make_archive() -> None:
    run("tar", "-cf", ARCHIVE, "-C", "/usr", "include")


def untar(system: Plain, note: Note) -> None:
    with tarfile.open(ARCHIVE) as archive:
        files = len(archive.getmembers())
    elapsed = seconds(lambda: run("tar", "-xf", ARCHIVE, "-C", system.mountpoint))
    note(UNTAR, files / (elapsed + seconds(system.unmount)))
    system.mount()


def database(system: Plain, note: Note) -> None:
    """It runs in /run, since its user may have no way down to the scratch directory."""
    scale, home = 10, Path("/run/database")
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"))[-1]
    user = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups", "env", "--chdir=/",
            "PGHOST=/run/lock", "PGDATABASE=postgres"]
    (system.mountpoint / "database").mkdir()
    shutil.chown(system.mountpoint / "database", "postgres")
    run("mount", "--mkdir", "--bind", system.mountpoint / "database", home)
    run(*user, programs / "initdb", "--no-sync", home)
    with subprocess.Popen([*user, str(programs / "postgres"), "-D", str(home), "-k", "/run/lock", "-h", ""],
                          stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(lambda: "accepting" in output(*user, programs / "pg_isready", allowed=(0, 1, 2)))
            note(LOAD, scale * 100_000 / seconds(lambda: run(*user, programs / "pgbench", "-i", "-s", scale)))
            report = output(*user, programs / "pgbench", "--client=4", "--time=5")
            note(TRANSACTIONS, float(re.findall(r"tps = ([\d.]+)", report)[0]))
        finally:
            server.terminate()
    run("umount", home)


JOBS = [writes, reads, untar, database]


def measure(options: Options) -> None:
    samples = Samples()
    makers: list[Callable[[], Plain]] = [Galloper, Btrfs, Bindfs, Plain]
    if options.beside:
        makers.append(lambda: Galloper(options.beside))
    make_archive()
    with mounted(makers) as systems:
        for _ in range(options.rounds):
            for job in JOBS:
                for system in systems:
                    run("sync", "--file-system", ".")
                    touch_memory()
                    job(system, samples.noter(system.name))
                    system.empty()
    print_beside("One fast device", samples, [system.name for system in systems],
                 {job: name for job, name in BASELINES.items() if job in samples.rows()})
