"""Hosts that each read a file of their own: as followers, and as clients of the writer's export by sshfs."""
import os
import random
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .common import Options, Pool, Samples, evict, numbered, print_table, read_files, run, seconds, write_file
from .network import (LINK, OUR_NUMBER, OUR_PORT, add_host, inside, limited, mount_remote, start_servers,
                      start_sshd)

SERVERS, READERS = 7, 4
SIZE = 96  # MiB for each reader.
WRITER = Path("writer")
CHANGES = 20
UNCACHED = "ro,dir_cache=no,attr_timeout=0,entry_timeout=0,negative_timeout=0"
CLIENTS, FOLLOWERS = "clients of the writer's export", "followers"


def mount_backends(stack: ExitStack, shells: Sequence[str], folder: Path, space: str | None = None,
                   options: str = "rw") -> list[Path]:
    mounts = numbered(folder, SERVERS)
    for shell, remote, mount in zip(shells, numbered(Path("remote"), SERVERS), mounts):
        mount_remote(shell, remote, mount, space, options)
        stack.callback(run, "umount", "--lazy", mount)
    return mounts


def follow(stack: ExitStack, pool: Pool, folder: Path, backends: Path, space: str | None = None) -> Path:
    """On the backends in that folder. Returns the mount point."""
    config, following = folder / "pool.conf", folder / "following"
    following.mkdir(parents=True)
    config.write_text(pool.config.read_text().replace(f"{WRITER.absolute()}/", f"{backends.absolute()}/"))
    run(*inside(space), "galloper", "mount", config, following, "-o", "follow")
    stack.callback(run, "galloper", "unmount", following)
    return following


class Reader:
    """A host with its own link, its own mounts of the servers, and both ways to the pool."""

    def __init__(self, stack: ExitStack, number: int, pool: Pool, shells: Sequence[str], export: str) -> None:
        self.name = f"reader{number}"
        folder = Path(self.name).absolute()
        client = folder / "client"
        write_file(pool.mountpoint / self.name, SIZE)
        add_host(stack, self.name, SERVERS + number)
        self.backends = mount_backends(stack, shells, folder, self.name, UNCACHED)
        following = follow(stack, pool, folder, folder, self.name)
        self.files = {CLIENTS: client / self.name, FOLLOWERS: following / self.name}
        mount_remote(export, pool.mountpoint, client, self.name)
        stack.callback(run, "umount", client)


def read_in_sum(pool: Pool, readers: Sequence[Reader], way: str) -> float:
    """MiB a second, until the last is done. Only what a host receives is limited, which favours the export."""
    files = [reader.files[way] for reader in readers]
    evict(*files, pool.mountpoint, *pool.backends, *(backend for reader in readers for backend in reader.backends))
    with ExitStack() as stack:
        for port in OUR_PORT, *(reader.name for reader in readers):
            stack.enter_context(limited(port))
        elapsed = seconds(lambda: read_files(files))
    return len(files) * SIZE / elapsed


def lag(pool: Pool, following: Path) -> float:
    """From the return of an fsync until a new file shows."""
    name = os.urandom(8).hex()
    time.sleep(random.random() / 4)
    run("dd", "if=/dev/urandom", f"of={pool.mountpoint / name}", "count=1", "conv=fsync")
    start = time.monotonic()
    while not (following / name).exists():
        time.sleep(0.005)
    return time.monotonic() - start


def lags(pool: Pool, shells: Sequence[str], options: str | None) -> list[str]:
    """With no options for sshfs, on the servers' own directories. The last is after a remount of the writer."""
    with ExitStack() as stack:
        folder = Path(os.urandom(8).hex()).absolute()
        if options:
            mount_backends(stack, shells, folder, None, options)
        following = follow(stack, pool, folder, folder if options else Path("remote"))
        times = sorted(lag(pool, following) for _ in range(CHANGES))
        pool.unmount()
        pool.mount()
        afresh = lag(pool, following)
    return [f"{value:.2f}" for value in (times[CHANGES // 2], times[-1], afresh)]


def measure(options: Options) -> None:
    samples = Samples()
    with ExitStack() as stack:
        shells = start_servers(stack, SERVERS)
        pool = Pool(WRITER, mount_backends(stack, shells, WRITER), "--code", "galloper:4,2,1",
                    "--set", "io_timeout=60s")
        pool.mount()
        stack.callback(pool.unmount)
        print_table("Seconds until a follower shows a change", ["Backends", "Median", "Longest", "From a new writer"], [
            [name, *lags(pool, shells, sshfs)]
            for name, sshfs in (("local", None), ("sshfs, uncached", UNCACHED), ("sshfs, its defaults", "ro"))])
        export = start_sshd(stack, None, OUR_NUMBER)
        readers = [Reader(stack, number, pool, shells, export) for number in range(1, READERS + 1)]
        for _ in range(options.rounds):
            for way in CLIENTS, FOLLOWERS:
                samples.add(way, "", read_in_sum(pool, readers, way))
    print_table(f"{READERS} readers of {SIZE} MiB each, with links of {LINK}/s", ["As", "MiB/s in sum", "Speed-up"], [
        [way, samples.cell(way, ""), f"{samples.median(way, '') / samples.median(CLIENTS, ''):.2f}x"]
        for way in (CLIENTS, FOLLOWERS)])
