"""A word count with a worker at each of seven backends, whose speed is the limit."""
import os
import random
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .common import MIB, Options, Pool, Samples, evict, output, print_table, seconds
from .unequal import slow_disks

SIZE = 192
EQUAL, UNEQUAL = [5] * 7, [10, 10, 4, 4, 4, 4, 4]
CASES: list[tuple[str, str, list[int], list[str]]] = [
    ("equal speeds", "pyramid:4,2,1", EQUAL, ["--code", "pyramid:4,2,1"]),
    ("equal speeds", "galloper:4,2,1", EQUAL, []),
    ("five backends at 40%", "galloper:4,2,1, equal weights", UNEQUAL, []),
    ("five backends at 40%", "galloper:4,2,1, true weights", UNEQUAL, ["--weights", ",".join(map(str, UNEQUAL))]),
]


def write_text(path: Path) -> int:
    """Returns the number of words."""
    dice = random.Random(1)
    block = b"".join(b"word " * dice.randrange(20) + b"end\n" for _ in range(30000))[:MIB - 1] + b"\n"
    with path.open("wb", buffering=0) as file:
        for _ in range(SIZE):
            file.write(block)
        os.fsync(file.fileno())
    return SIZE * len(block.split())


def count_words(splits: Sequence[str]) -> int:
    return int(output("bash", "-o", "pipefail", "-c", 'galloper cat-split "$@" | LC_ALL=C wc -w', "-", *splits))


def run_job(file: Path, words: int) -> None:
    by_backend = defaultdict(list)
    for line in output("galloper", "splits", file).splitlines():
        by_backend[line.split("\t")[0]].append(line.split("\t")[-1])
    with ThreadPoolExecutor(len(by_backend)) as workers:
        counted = sum(workers.map(count_words, by_backend.values()))
    if counted != words:
        raise RuntimeError(f"counted {counted} words of {words}")


def measure(options: Options) -> None:
    samples = Samples()
    for _, layout, speeds, choice in CASES:
        with slow_disks(Path("pool"), speeds) as disks:
            pool = Pool(Path("pool"), disks, *choice)
            pool.mount()
            file = pool.mountpoint / "text"
            words = write_text(file)
            for _ in range(options.rounds):
                evict(file)
                samples.add(layout, "", seconds(lambda: run_job(file, words)))
            pool.unmount()
    times = [samples.median(layout, "") for _, layout, _, _ in CASES]
    print_table(f"Counting the words of {SIZE} MiB", ["Backends", "Layout", "Seconds", "Sooner by"], [
        [backends, layout, samples.cell(layout, ""), f"{1 - times[row] / times[row - 1]:.1%}" if row % 2 else ""]
        for row, (backends, layout, _, _) in enumerate(CASES)])
