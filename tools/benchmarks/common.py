"""Running commands, timing them, and printing tables."""
import json
import os
import statistics
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

MIB = 1 << 20
Word = str | int | Path
Note = Callable[[str, float], None]
Item = TypeVar("Item")


@dataclass
class Options:
    rounds: int
    charts: Path | None
    beside: Path | None
    files: int

    def turns(self, systems: Sequence[Item]) -> list[Sequence[Item]]:
        """The order for each round. It alternates, since a job inherits the caches that the last one left."""
        return [systems[::-1] if number % 2 else systems for number in range(self.rounds)]


def output(*words: Word, allowed: Sequence[int] = (0,)) -> str:
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True,
                          stdin=subprocess.DEVNULL, timeout=1800)
    if done.returncode not in allowed:
        raise RuntimeError(f"{words} failed with {done.returncode}: {done.stdout}{done.stderr}")
    return done.stdout


def run(*words: Word) -> None:
    output(*words)


def seconds(act: Callable[[], object]) -> float:
    start = time.perf_counter()
    act()
    return time.perf_counter() - start


def program(name: str) -> str:
    return f"{os.environ['GALLOPER_BUILD']}/tools/benchmarks/{name}"


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {condition}")
        time.sleep(0.05)


def await_idle() -> None:
    """Until upkeep and writing back have ended: two seconds with under a tenth of a core in use."""
    def busy_seconds() -> float:
        user, nice, system = Path("/proc/stat").read_text().split()[1:4]
        return (int(user) + int(nice) + int(system)) / os.sysconf("SC_CLK_TCK")

    def stays_idle() -> bool:
        before = busy_seconds()
        time.sleep(2)
        return busy_seconds() - before < 0.2

    run("sync", "--file-system", ".")
    wait_for(stays_idle)


def evict(*paths: Path) -> None:
    """Drops these files, and all below these directories, from the page cache."""
    for path in paths:
        for file in [path] if path.is_file() else path.rglob("*"):
            try:
                if file.is_file():
                    with file.open("rb") as opened:
                        os.fdatasync(opened.fileno())
                        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            except FileNotFoundError:
                pass


def touch_memory() -> None:
    """A virtual machine gives idle memory back to its host, and the next job to need it would run at a third."""
    memory = b"\1" * (2048 * MIB)
    del memory


def write_file(path: Path, mebibytes: int) -> None:
    """Random bytes, a MiB at a time, then fsync."""
    block = os.urandom(MIB)
    with path.open("wb", buffering=0) as file:
        for _ in range(mebibytes):
            file.write(block)
        os.fsync(file.fileno())


def read_file(path: Path) -> None:
    run("dd", f"if={path}", "of=/dev/null", "bs=1M")


def fio(path: Path, *options: str) -> float:
    """Operations a second, of 4 KiB and for 3 s unless the options differ. In a folder, each job has a file."""
    place = f"--directory={path}" if path.is_dir() else f"--filename={path}"
    result = json.loads(output("fio", "--name=job", place, "--bs=4k", "--runtime=3", "--fallocate=none",
                               "--group_reporting", "--output-format=json", *options))["jobs"][0]
    return float(result["read"]["iops"] + result["write"]["iops"])


def read_files(paths: Sequence[Path], at_once: int = 16) -> None:
    with ThreadPoolExecutor(at_once) as readers:
        list(readers.map(read_file, paths))


def write_at_once(folder: Path, writers: int, mebibytes: int, kibibytes: int, order: str = "write") -> float:
    """Each writer fills a file of that size, and syncs it. Returns MiB a second."""
    folder.mkdir()
    return fio(folder, f"--rw={order}", f"--bs={kibibytes}k", f"--numjobs={writers}", f"--size={mebibytes}m",
               "--runtime=0", "--end_fsync=1", "--create_on_open=1") * kibibytes / 1024


def synced_appends(path: Path, block: str, *options: str) -> float:
    return fio(path, "--rw=write", f"--bs={block}", "--fsync=1", "--size=1g", "--create_on_open=1", *options)


class Pool:
    """A Galloper pool in a folder of its own."""

    def __init__(self, folder: Path, backends: Sequence[Path], *options: str, galloper: Word = "galloper") -> None:
        self.galloper = galloper
        self.config, self.mountpoint = folder.absolute() / "pool.conf", folder.absolute() / "mount"
        self.backends = backends
        for directory in self.mountpoint, *backends:
            directory.mkdir(parents=True, exist_ok=True)
        run(galloper, "create", self.config, *backends, *options)

    def mount(self) -> None:
        run(self.galloper, "mount", self.config, self.mountpoint)

    def unmount(self) -> None:
        run(self.galloper, "unmount", self.mountpoint)

    def status(self) -> Any:
        return json.loads(output(self.galloper, "status", self.config, "--json", allowed=(0, 1)))

    def repair(self) -> Any:
        return json.loads(output(self.galloper, "repair", self.config, "--json"))


def numbered(folder: Path, count: int) -> list[Path]:
    return [folder.absolute() / f"d{number}" for number in range(1, count + 1)]


def shard_files(backends: Sequence[Path]) -> list[Path]:
    return [path for backend in backends for path in backend.glob("*/shards/*/*")]


def wipe(backend: Path) -> None:
    run("rm", "-r", *backend.iterdir())


class Samples:
    """Measurements by row and column."""

    def __init__(self) -> None:
        self.values: dict[tuple[str, str], list[float]] = defaultdict(list)

    def add(self, row: str, column: str, value: float) -> None:
        self.values[row, column].append(value)

    def noter(self, column: str) -> Note:
        return lambda row, value: self.add(row, column, value)

    def median(self, row: str, column: str) -> float:
        return statistics.median(self.values[row, column])

    def cell(self, row: str, column: str) -> str:
        return number(self.median(row, column)) if self.values[row, column] else ""

    def rows(self) -> list[str]:
        return list(dict.fromkeys(row for row, _ in self.values))


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def print_beside(title: str, samples: Samples, names: Sequence[str], baselines: Mapping[str, str]) -> None:
    """With the ratio of the first system to each job's baseline."""
    print_table(title, ["Job", *names, "Ratio"], [
        [job, *(samples.cell(job, name) for name in names),
         f"{samples.median(job, names[0]) / samples.median(job, baselines[job]):.2f} of {baselines[job]}"
         if job in baselines else ""]
        for job in samples.rows()])


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(row) + " |", flush=True)
