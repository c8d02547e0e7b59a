"""Hosts that each read a file of their own: as followers, and as clients of the writer's export by sshfs."""
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .common import Options, Pool, Samples, evict, numbered, print_table, read_files, run, seconds, write_file
from .network import (LINK, OUR_NUMBER, OUR_PORT, add_host, inside, limited, mount_remote, start_servers,
                      start_sshd)

SERVERS, READERS = 7, 4
SIZE = 96  # MiB for each reader.
WRITER = Path("writer")
CLIENTS, FOLLOWERS = "clients of the writer's export", "followers"


def mount_backends(stack: ExitStack, shells: Sequence[str], folder: Path, space: str | None = None) -> list[Path]:
    mounts = numbered(folder, SERVERS)
    for shell, remote, mount in zip(shells, numbered(Path("remote"), SERVERS), mounts):
        mount_remote(shell, remote, mount, space)
        stack.callback(run, "umount", "--lazy", mount)
    return mounts


class Reader:
    """A host with its own link, its own mounts of the servers, and both ways to the pool."""

    def __init__(self, stack: ExitStack, number: int, pool: Pool, shells: Sequence[str], export: str) -> None:
        self.name = f"reader{number}"
        folder = Path(self.name).absolute()
        config, following, client = folder / "pool.conf", folder / "following", folder / "client"
        write_file(pool.mountpoint / self.name, SIZE)
        self.files = {CLIENTS: client / self.name, FOLLOWERS: following / self.name}
        add_host(stack, self.name, SERVERS + number)
        self.backends = mount_backends(stack, shells, folder, self.name)
        config.write_text(pool.config.read_text().replace(f"{WRITER.absolute()}/", f"{folder}/"))
        following.mkdir()
        run(*inside(self.name), "galloper", "mount", config, following, "-o", "follow")
        stack.callback(run, "galloper", "unmount", following)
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


def measure(options: Options) -> None:
    samples = Samples()
    with ExitStack() as stack:
        shells = start_servers(stack, SERVERS)
        pool = Pool(WRITER, mount_backends(stack, shells, WRITER), "--code", "galloper:4,2,1",
                    "--set", "io_timeout=60s")
        pool.mount()
        stack.callback(pool.unmount)
        export = start_sshd(stack, None, OUR_NUMBER)
        readers = [Reader(stack, number, pool, shells, export) for number in range(1, READERS + 1)]
        for _ in range(options.rounds):
            for way in CLIENTS, FOLLOWERS:
                samples.add(way, "", read_in_sum(pool, readers, way))
    print_table(f"{READERS} readers of {SIZE} MiB each, with links of {LINK}/s", ["As", "MiB/s in sum", "Speed-up"], [
        [way, samples.cell(way, ""), f"{samples.median(way, '') / samples.median(CLIENTS, ''):.2f}x"]
        for way in (CLIENTS, FOLLOWERS)])
