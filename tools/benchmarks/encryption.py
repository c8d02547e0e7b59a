"""An encrypted pool, beside a plain one and beside gocryptfs on the backing filesystem."""
import os
import random
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from .common import Note, Options, Samples, print_beside
from .compare import CREATE, RANDOM_READ, create_files, random_reads, write_and_read
from .scale import SAMPLED, microseconds
from .spindles import SlowVariant
from .systems import Gocryptfs, Plain, Variant, mounted

ENCRYPTED, PLAIN = "encrypted", "plain"
SMALL_READ = "those files read a second, in no order"


def large_file(system: Plain, note: Note) -> None:
    note(RANDOM_READ, random_reads(system, write_and_read(system, note)))


def small_files(system: Plain, note: Note) -> None:
    note(CREATE, create_files(system))
    files = [str(path) for path in system.mountpoint.glob("*/*")]
    chosen = random.Random(1).sample(files, min(SAMPLED, len(files)))
    system.go_cold()
    note(SMALL_READ, 1e6 / microseconds(lambda name: Path(name).read_bytes(), chosen))


def measure_on_hard_disks(options: Options, encrypt: Sequence[str]) -> None:
    samples, names = Samples(), [f"{ENCRYPTED}-slow", f"{PLAIN}-slow"]
    with mounted([partial(SlowVariant, names[0], *encrypt), partial(SlowVariant, names[1])]) as systems:
        for turn in options.turns(systems):
            for system in turn:
                write_and_read(system, samples.noter(system.name))
                system.empty()
    print_beside("Encryption on simulated hard disks", samples, names, dict.fromkeys(samples.rows(), names[1]))


def measure(options: Options) -> None:
    samples, key = Samples(), Path("key").absolute()
    key.touch(0o600)
    key.write_text(os.urandom(32).hex())
    encrypt = "--encrypt", "--key-file", str(key)
    with mounted([partial(Variant, ENCRYPTED, *encrypt), partial(Variant, PLAIN), partial(Gocryptfs, key)]) as systems:
        for turn in options.turns(systems):
            for job in large_file, small_files:
                for system in turn:
                    job(system, samples.noter(system.name))
                    system.empty()
    print_beside("Encryption", samples, [system.name for system in systems], dict.fromkeys(samples.rows(), PLAIN))
    measure_on_hard_disks(options, encrypt)
