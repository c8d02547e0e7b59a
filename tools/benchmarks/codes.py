"""Each family's speed in memory, and the chart of what each costs."""
import json
import os

from . import chart
from .common import Options, Samples, output, print_table

CODES = ["galloper:4,2,1", "galloper:12,2,2", "pyramid:4,2,1", "rs:4,2", "carousel:4,2", "z:4,2", "z-xor:4,2",
         "clay:4,2", "clay:6,3", "msr:3,3", "msr:6,6", "beehive:4,6,7,3", "mds-beehive:4,6,7,3", "super-a:4",
         "super-b:4", "super-c:4"]
COLUMNS = ["Encode", "Plain ISA-L", "Repair one shard"]


def measure(options: Options) -> None:
    samples = Samples()
    for _ in range(options.rounds):
        for line in output(f"{os.environ['GALLOPER_BUILD']}/tools/benchmarks/code_speed", *CODES).splitlines():
            code, *speeds = line.split()
            for column, speed in zip(COLUMNS, speeds):
                samples.add(code, column, float(speed))
    print_table("In memory, on one core (MiB/s)", ["Code", *COLUMNS, "Encode / ISA-L"], [
        [code, *(samples.cell(code, column) for column in COLUMNS),
         f"{samples.median(code, COLUMNS[0]) / samples.median(code, COLUMNS[1]):.0%}"] for code in CODES])
    if options.charts:
        facts = {code: json.loads(output("galloper", "explain", code, "--json")) for code in CODES}
        chart.draw(options.charts / "codes.svg", {
            "bytes stored for each byte": {code: fact["overhead"] for code, fact in facts.items()},
            "backends that may be lost": {code: fact["tolerance"] for code, fact in facts.items()},
            "shards received to rebuild one": {code: fact["repair"][0]["transferred_least"]
                                               for code, fact in facts.items()}}, 3, "galloper")
