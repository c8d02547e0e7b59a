"""A Dask bag of the lines of files in a Galloper pool, each partition read where its bytes lie.

    from distributed import Client
    import galloper_dask

    lines = galloper_dask.read_lines(["/srv/pool/logs.txt"], Client("tcp://scheduler:8786"))
    print(lines.filter(lambda line: "error" in line).count().compute())

The pool must be mounted where this is called. Workers need only the galloper program and this module.
"""
import json
import os
import socket
import subprocess
from collections.abc import Iterable, Mapping
from typing import Any

import dask.bag
from distributed import Client


def _galloper(*arguments: str) -> bytes:
    done = subprocess.run(["galloper", *arguments], capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise OSError(done.stderr.decode(errors="replace").strip())
    return done.stdout


def _read_split(split: str, encoding: str, errors: str) -> list[str]:
    try:
        data = _galloper("cat-split", split)
    except OSError:
        # A worker with neither the shard nor a mount can still ask the server.
        data = _galloper("cat-split", split, "--run", "cat")
    *lines, rest = data.decode(encoding, errors).split("\n")
    return [line + "\n" for line in lines] + ([rest] if rest else [])


def _addresses_of(server: str) -> set[str]:
    try:
        return {server, socket.gethostbyname(server)}
    except (OSError, UnicodeError):
        return {server}


def _workers_near(backend: str, server: str, workers: Mapping[str, Any]) -> list[str]:
    """Those named after the backend; failing that, those named after its server or running on it."""
    named = [address for address, worker in workers.items() if worker["name"] == backend]
    hosts = set() if named else _addresses_of(server)
    return named or [address for address, worker in workers.items()
                     if worker["name"] == server or worker["host"] in hosts]


def read_lines(paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], client: Client,
               encoding: str = "utf-8", errors: str = "strict") -> dask.bag.Bag:
    """Returns the files' lines in order, each with its line ending, and starts reading them.

    Lines end at "\\n", so the encoding must be one that agrees with ASCII. A partition prefers the
    workers on its backend's server, and goes to another only if there is none.
    """
    names = [paths] if isinstance(paths, (str, os.PathLike)) else list(paths)
    words = [os.fspath(name) for name in names]
    splits = json.loads(_galloper("splits", "--json", "--", *words))["splits"] if words else []
    # Some versions list only five unless told otherwise. Those before them ignore the argument.
    workers = client.scheduler_info(n_workers=-1)["workers"]
    near = {place: _workers_near(*place, workers)
            for place in {(split["backend"], split["server"]) for split in splits if split["backend"]}}
    # What is in no shard needs the mount, which is known to be on this host.
    here = _workers_near("", socket.gethostname(), workers)
    partitions = [client.submit(_read_split, split["split"], encoding, errors, allow_other_workers=True,
                                workers=near.get((split["backend"], split["server"])) or here or list(workers))
                  for split in splits]
    return dask.bag.from_delayed(partitions) if partitions else dask.bag.from_sequence([], npartitions=1)
