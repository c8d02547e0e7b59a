"""
Jobs for like systems, whose ratio must be known closely. The time to wake a thread drifts by half within seconds, so
small operations take short turns. A system's work in the background may fall into another's turn.
"""
import os
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from .common import Samples, seconds, touch_memory
from .compare import APPEND, CREATE, RANDOM_READ, RANDOM_WRITE, write_and_read
from .systems import Plain

BLOCK = 4096
TURN = 50
REPEATS = 3  # Of the long write and read, in each round.
READS, WRITES, APPENDS, CREATES = 10_000, 30_000, 2000, 10_000
SMALL_READ = "those files read a second, in no order"


def note_rates(systems: Sequence[Plain], samples: Samples, row: str, items: Sequence[int],
               act: Callable[[Plain, int], object], finish: Callable[[Plain], object] = lambda _: None) -> None:
    spent = dict.fromkeys(systems, 0.0)
    for first in range(0, len(items), TURN):
        for system in systems:
            spent[system] += seconds(lambda: [act(system, item) for item in items[first:first + TURN]])
    for system in systems:
        samples.add(row, system.name, len(items) / (spent[system] + seconds(partial(finish, system))))


@contextmanager
def opened(systems: Sequence[Plain], name: str, flags: int) -> Iterator[dict[Plain, int]]:
    with ExitStack() as stack:
        files = {}
        for system in systems:
            files[system] = os.open(system.mountpoint / name, flags)
            stack.callback(os.close, files[system])
            os.posix_fadvise(files[system], 0, 0, os.POSIX_FADV_RANDOM)
        yield files


def random_offsets(system: Plain, name: str, count: int) -> list[int]:
    return random.Random(1).sample(range(0, (system.mountpoint / name).stat().st_size, BLOCK), count)


def go_cold(systems: Sequence[Plain]) -> None:
    for system in systems:
        system.go_cold()
    touch_memory()


def long_writes_and_reads(systems: Sequence[Plain], samples: Samples, prefix: str = "") -> str:
    """Returns the name of the file, which each system then has."""
    for system in [*systems] * REPEATS:
        if (system.mountpoint / "big").exists():
            (system.mountpoint / "big").unlink()
            system.go_cold()
        big = write_and_read(system, lambda row, value: samples.add(prefix + row, system.name, value))
    return big.name


def random_reads(systems: Sequence[Plain], samples: Samples, name: str, row: str = RANDOM_READ) -> None:
    go_cold(systems)
    with opened(systems, name, os.O_RDONLY) as files:
        note_rates(systems, samples, row, random_offsets(systems[0], name, READS),
                   lambda system, offset: os.pread(files[system], BLOCK, offset))


def random_writes(systems: Sequence[Plain], samples: Samples, name: str) -> None:
    data = os.urandom(BLOCK)
    with opened(systems, name, os.O_WRONLY) as files:
        note_rates(systems, samples, RANDOM_WRITE, random_offsets(systems[0], name, WRITES),
                   lambda system, offset: os.pwrite(files[system], data, offset),
                   lambda system: os.fsync(files[system]))


def synced_appends(systems: Sequence[Plain], samples: Samples, name: str) -> None:
    def append(system: Plain, offset: int) -> None:
        os.pwrite(files[system], data, offset)
        os.fsync(files[system])

    data = os.urandom(BLOCK)
    with opened(systems, name, os.O_WRONLY | os.O_CREAT) as files:
        note_rates(systems, samples, APPEND, range(0, APPENDS * BLOCK, BLOCK), append)


def create_files(systems: Sequence[Plain], samples: Samples, folder: str) -> None:
    """With the unmount."""
    def create(system: Plain, number: int) -> None:
        file = os.open(f"{system.mountpoint}/{folder}/{number}", os.O_WRONLY | os.O_CREAT)
        os.write(file, data)
        os.close(file)

    data = os.urandom(BLOCK)
    for system in systems:
        (system.mountpoint / folder).mkdir()
    note_rates(systems, samples, CREATE, range(CREATES), create, lambda system: system.unmount())
    for system in systems:
        system.mount()


def read_created_files(systems: Sequence[Plain], samples: Samples, folder: str) -> None:
    go_cold(systems)
    note_rates(systems, samples, SMALL_READ, random.Random(1).sample(range(CREATES), CREATES // 2),
               lambda system, number: (system.mountpoint / folder / str(number)).read_bytes())
