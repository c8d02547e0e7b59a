"""What snapshots cost: to take, to live with, and to compare, delete and roll back to."""
import random
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from . import turns
from .common import Note, Options, Samples, await_idle, evict, print_beside, program, run, seconds, wait_for
from .metadata import choose_files, longest_request, look_up_folders, operate_in_turns, replace_files
from .scale import SAMPLED, print_samples
from .systems import Variant

FEW_FILES, LIVE_FILES = 1000, 50_000
FEW_CHANGES, MANY_CHANGES = 100, 10_000
KEPT = 1000
TAKEN = 20  # In each round.
MOUNTS = 8  # In each round, since one is short and varies by half.
LINGER = 0.5


class Filled(Variant):
    """A mounted pool of small files."""

    def __init__(self, name: str, files: int) -> None:
        super().__init__(name)
        self.choose = partial(choose_files, self.pool, files, random.Random(1))
        run(program("many_files"), self.pool.config, files)
        self.mount()

    def snapshot(self, action: str, *words: str) -> None:
        run("galloper", "snapshot", action, self.pool.config, *words)

    def delete_all(self) -> None:
        """Returns once the work in the background is done too."""
        self.snapshot("delete", "--all", "--yes")
        wait_for(lambda: not self.pool.status()["snapshots_being_freed"])

    def diverge(self, changes: int) -> None:
        self.snapshot("create", "before")
        replace_files(self.choose(changes))
        self.go_cold()


def take(system: Filled, note: Note) -> None:
    for number in range(TAKEN):
        replace_files(system.choose(1))
        note("change a file, then take one (ms)", 1000 * seconds(partial(system.snapshot, "create", str(number))))
    system.delete_all()


def undo(system: Filled, changes: int, note: Note) -> None:
    system.diverge(changes)
    acts: dict[str, Callable[[], object]] = {"diff": partial(system.snapshot, "diff", "before"),
                                             "delete and free": system.delete_all}
    for name, act in acts.items():
        elapsed, longest = longest_request(system.pool, act, LINGER)
        note(f"{name} (s)", elapsed)
        note(f"{name}: longest other request (ms)", longest)
    system.diverge(changes)
    system.unmount()
    note("roll back, with opening the pool (s)", seconds(partial(system.snapshot, "rollback", "before", "--yes")))
    system.mount()
    system.delete_all()


def live_jobs(systems: Sequence[Filled], samples: Samples) -> None:
    """The snapshots hold the small files, and not the large one."""
    await_idle()
    big = turns.long_writes_and_reads(systems, samples)
    turns.random_reads(systems, samples, big)
    turns.random_writes(systems, samples, big)
    for system in systems:
        (system.mountpoint / big).unlink()
    await_idle()
    turns.synced_appends(systems, samples, "log")
    turns.create_files(systems, samples, "many")
    for system in systems:
        run("rm", "-r", system.mountpoint / "many", system.mountpoint / "log")
        system.go_cold()


def held_files(systems: Sequence[Filled], samples: Samples) -> None:
    await_idle()
    for system in systems:
        look_up_folders(system.pool)
    for name, times in operate_in_turns([system.choose(SAMPLED) for system in systems]).items():
        for system, elapsed in zip(systems, times):
            samples.add(f"old files: {name}s a second", system.name, 1e6 / elapsed)


def cold_mount(system: Filled, note: Note) -> None:
    system.unmount()
    evict(Path("/var/cache"), *system.backing)
    note("mount (ms)", 1000 * seconds(system.mount))


def measure_commands(options: Options) -> None:
    taking, undoing = Samples(), Samples()
    large, small = (Filled(f"{files:,} files", files) for files in (options.files, FEW_FILES))
    for _ in range(options.rounds):
        for system in large, small:
            take(system, taking.noter(system.name))
        for system, changes in (small, FEW_CHANGES), (large, FEW_CHANGES), (large, MANY_CHANGES):
            undo(system, changes, undoing.noter(f"{changes:,} of {system.name} replaced"))
    for system in large, small:
        system.close()
    print_beside("Taking a snapshot", taking, [large.name, small.name], dict.fromkeys(taking.rows(), small.name))
    print_samples("Comparing, deleting and rolling back", undoing)


def measure_live_tree(options: Options) -> None:
    samples = Samples()
    many, none = Filled(f"{KEPT:,} snapshots", LIVE_FILES), Filled("none", LIVE_FILES)
    for number in range(KEPT):
        for system in many, none:
            replace_files(system.choose(5))
        many.snapshot("create", str(number))
    for turn in options.turns([many, none]):
        live_jobs(turn, samples)
        held_files(turn, samples)
        await_idle()
        for system in [*turn] * MOUNTS:
            cold_mount(system, samples.noter(system.name))
    for system in many, none:
        system.close()
    print_beside(f"The live tree, of {LIVE_FILES:,} files", samples, [many.name, none.name],
                 dict.fromkeys(samples.rows(), none.name))


def measure(options: Options) -> None:
    measure_commands(options)
    measure_live_tree(options)
