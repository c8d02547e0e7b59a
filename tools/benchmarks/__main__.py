"""Runs the sections that were asked for. tools/bench starts this in namespaces of its own."""
import argparse
import importlib
import os
from pathlib import Path

from .common import Options, output, run

SECTIONS = ["compare", "hard_disks", "programs", "unequal", "scale", "metadata", "codes", "network", "jobs",
            "snapshots", "compression", "encryption", "followers"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/bench")
    parser.add_argument("--scratch", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--rounds", type=int, default=3, help="how often each job runs")
    parser.add_argument("--charts", type=Path, help="where to draw the charts, such as docs")
    parser.add_argument("--beside", type=Path, help="another galloper program, to take turns with this one")
    parser.add_argument("--files", type=int, default=1_000_000, help="how many the large pool of `snapshots` has")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    arguments = parser.parse_args()
    for section in arguments.sections:
        if section not in SECTIONS:
            parser.error(f"there is no section '{section}'; use {', '.join(SECTIONS)}")
    if arguments.files < 10_000:
        parser.error(f"--files {arguments.files} is too few; use 10000 or more")
    options = Options(arguments.rounds, arguments.charts.resolve() if arguments.charts else None,
                      arguments.beside.resolve() if arguments.beside else None, arguments.files)

    run("ip", "link", "set", "lo", "up")
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    (arguments.scratch / "cache").mkdir()
    run("mount", "--bind", arguments.scratch / "cache", "/var/cache")  # Root's indexes go there.
    os.mkdir("/run/lock")
    os.chmod("/run/lock", 0o1777)
    model = next((line.split(":")[1].strip() for line in output("lscpu").splitlines()
                  if line.startswith("Model name")), "unknown")
    filesystem = output("findmnt", "-no", "FSTYPE", "--target", arguments.scratch).strip()
    print(f"{os.cpu_count()} cores of {model}, Linux {os.uname().release}, {filesystem}; "
          f"medians of {options.rounds} rounds", flush=True)
    for section in arguments.sections or SECTIONS:
        folder = arguments.scratch / section
        folder.mkdir()
        os.chdir(folder)
        importlib.import_module(f"benchmarks.{section}").measure(options)
        run("rm", "-rf", "--one-file-system", folder)


main()
