"""A pool that compresses, beside one that does not and beside zstd itself. The text is a tar of /usr/include."""
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from . import turns
from .common import MIB, Note, Options, Samples, evict, print_beside, read_file, run, seconds, shard_files, touch_memory
from .compare import READ, WRITE
from .programs import ARCHIVE, make_archive
from .systems import Plain, Variant, mounted

SIZE = 1024  # MiB, at least.
TEXT, PACKED = Path("text"), Path("text.zst")
DATA_SHARE = 4 / 7  # Of the shards' bytes.
COMPRESSED, PLAIN, ZSTD = "compressed", "plain", "zstd -1"
STORED = "the tar as stored, before parity (MiB)"
WRITE_TEXT = "text: write, then fsync (MiB/s)"
READ_TEXT = "text: read it (MiB/s)"
RANDOM_TEXT = "text: 4 KiB random reads a second"
NOISE = "random bytes: "
BASELINES = {STORED: ZSTD, WRITE_TEXT: ZSTD, READ_TEXT: ZSTD, RANDOM_TEXT: PLAIN, NOISE + WRITE: PLAIN,
             NOISE + READ: PLAIN}


def copy(source: Path, target: Path) -> None:
    run("dd", f"if={source}", f"of={target}", "bs=1M", "conv=fsync")


def pack(source: Path) -> None:
    run("zstd", "-1", "-T0", "--force", source, "-o", PACKED)
    run("sync", PACKED)


def stored_size(system: Plain) -> float:
    """From the shards of a pool that was empty, so their checksums and padding count."""
    copy(ARCHIVE, system.mountpoint / ARCHIVE)
    system.go_cold()
    size = sum(path.stat().st_size for path in shard_files(system.backing))
    system.empty()
    return size * DATA_SHARE / MIB


def make_text() -> float:
    """Returns its MiB. The copies lie too far apart for zstd -1 to see that they repeat."""
    archive = ARCHIVE.read_bytes()
    with TEXT.open("wb") as file:
        while file.tell() < SIZE * MIB:
            file.write(archive)
        return file.tell() / MIB


def warm_up() -> None:
    run("sync", "--file-system", ".")
    read_file(TEXT)
    touch_memory()


def text_jobs(system: Plain, size: float, note: Note) -> None:
    file = system.mountpoint / TEXT
    warm_up()
    note(WRITE_TEXT, size / seconds(lambda: copy(TEXT, file)))
    system.go_cold()
    touch_memory()
    note(READ_TEXT, size / seconds(lambda: read_file(file)))


def pool_jobs(systems: Sequence[Plain], size: float, samples: Samples) -> None:
    for system in systems:
        text_jobs(system, size, samples.noter(system.name))
    turns.random_reads(systems, samples, TEXT.name, RANDOM_TEXT)
    turns.long_writes_and_reads(systems, samples, NOISE)
    for system in systems:
        system.empty()


def zstd_jobs(size: float, note: Note) -> None:
    """Like a pool, it syncs what it writes, and reads that from the disk."""
    warm_up()
    note(WRITE_TEXT, size / seconds(lambda: pack(TEXT)))
    evict(PACKED)
    touch_memory()
    note(READ_TEXT, size / seconds(lambda: run("sh", "-c", 'zstd -dc "$0" >/dev/null', PACKED)))
    PACKED.unlink()


def measure(options: Options) -> None:
    samples = Samples()
    make_archive()
    pack(ARCHIVE)
    samples.add(STORED, ZSTD, PACKED.stat().st_size / MIB)
    size = make_text()
    with mounted([partial(Variant, COMPRESSED, "--set", "compression=zstd"), partial(Variant, PLAIN)]) as systems:
        for system in systems:
            samples.add(STORED, system.name, stored_size(system))
        for turn in options.turns(systems):
            pool_jobs(turn, size, samples)
            zstd_jobs(size, samples.noter(ZSTD))
    print_beside("Compression", samples, [COMPRESSED, PLAIN, ZSTD], BASELINES)
