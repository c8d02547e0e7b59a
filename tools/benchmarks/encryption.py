"""An encrypted pool, beside a plain one and beside gocryptfs on the backing filesystem."""
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from . import turns
from .common import Options, Samples, print_beside
from .compare import write_and_read
from .spindles import SlowVariant
from .systems import Gocryptfs, Variant, mounted

ENCRYPTED, PLAIN = "encrypted", "plain"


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
            turns.random_reads(turn, samples, turns.long_writes_and_reads(turn, samples))
            turns.create_files(turn, samples, "many")
            turns.read_created_files(turn, samples, "many")
            for system in turn:
                system.empty()
    print_beside("Encryption", samples, [system.name for system in systems], dict.fromkeys(samples.rows(), PLAIN))
    measure_on_hard_disks(options, encrypt)
