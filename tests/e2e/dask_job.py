"""Usage: dask_job.py FILE...   In a test's directory, whose backends are d1 to d7."""
import collections
import json
import os
import subprocess
import sys

from distributed import Client, Scheduler, SpecCluster, Worker, futures_of, wait

import galloper_dask


class NewerClient(Client):
    """Lists five workers unless told otherwise, as Dask does from 2025.4."""

    def scheduler_info(self, n_workers=5, **options):
        info = super().scheduler_info(n_workers=-1, **options)
        listed = list(info["workers"].items())
        return {**info, "workers": dict(listed if n_workers < 0 else listed[:n_workers])}


paths = sys.argv[1:]
expected = []
for path in paths:
    with open(path, newline="\n") as file:
        expected += file

local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
workers = {f"d{number}": {"cls": Worker, "options": {"nthreads": 1, **local}} for number in range(1, 8)}
with SpecCluster(workers, {"cls": Scheduler, "options": local}) as cluster, NewerClient(cluster) as client:
    client.wait_for_workers(7)
    # With nobody to steal a task, its place is its preference.
    client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.periodic_callbacks["stealing"].stop())
    names = {address: worker["name"] for address, worker in client.scheduler_info(n_workers=-1)["workers"].items()}
    for backend_down in False, True:
        if backend_down:
            os.rename("d2", "d2.away")
        bag = galloper_dask.read_lines(paths, client)
        splits = json.loads(subprocess.check_output(["galloper", "splits", "--json", *paths]))["splits"]
        if not backend_down:
            wait(futures_of(bag))
            ran = [sorted(names[address] for address in holders) for holders in client.who_has().values()]
            for backend, count in collections.Counter(split["backend"] for split in splits).items():
                assert backend is None or ran.count([backend]) >= count, (backend, count, ran)
        assert bag.compute() == expected
        assert dict(bag.map(str.split).flatten().frequencies()) == collections.Counter(
            word for line in expected for word in line.split())
        client.cancel(futures_of(bag))
    assert galloper_dask.read_lines("m/empty", client).compute() == []
