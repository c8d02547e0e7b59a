"""One cat from backends of unequal speed: what weights are for."""
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .common import Options, Pool, Samples, numbered, print_table, run, seconds, write_file

SPEEDS = [25, 25, 10, 10, 10, 10, 10]
SIZE = 640
LAYOUTS: dict[str, list[str]] = {
    "pyramid:4,2,1": ["--code", "pyramid:4,2,1", "--weights", ",".join(map(str, SPEEDS))],
    "galloper:4,2,1, equal weights": [],
    "galloper:4,2,1, true weights": ["--weights", ",".join(map(str, SPEEDS))],
    "galloper:4,2,1, --weights auto": ["--weights", "auto"],
}


@contextmanager
def slow_disks(folder: Path, speeds: Sequence[int]) -> Iterator[list[Path]]:
    """Directories whose reads are limited to these MiB a second."""
    disks = numbered(folder, len(speeds))
    for disk, speed in zip(disks, speeds):
        for directory in disk, disk.with_suffix(".files"):
            directory.mkdir(parents=True)
        run("bindfs", f"--read-rate={speed}M", disk.with_suffix(".files"), disk)
    yield disks
    run("umount", "--lazy", *disks)
    run("rm", "-r", folder)


def measure(options: Options) -> None:
    samples = Samples()
    for layout, choice in LAYOUTS.items():
        with slow_disks(Path("pool"), SPEEDS) as disks:
            pool = Pool(Path("pool"), disks, *choice)
            pool.mount()
            file = pool.mountpoint / "file"
            write_file(file, SIZE)
            for _ in range(options.rounds):
                pool.unmount()
                pool.mount()
                samples.add(layout, "", SIZE / seconds(lambda: run("sh", "-c", 'cat "$0" >/dev/null', file)))
            pool.unmount()
    print_table(f"Backends limited to {', '.join(map(str, SPEEDS))} MiB/s", ["Layout", "cat (MiB/s)", "Of their sum"],
                [[layout, samples.cell(layout, ""), f"{samples.median(layout, '') / sum(SPEEDS):.0%}"]
                 for layout in LAYOUTS])
