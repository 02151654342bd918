"""Time and memory of `read_histories` on 100,000 and 1,000,000 synthetic rows, in several forms.

    python benchmarks/reading.py [FORM ...]

Each reading runs in a fresh process. `cold` includes the imports; `warm` is the better of two more
readings, and the ratio compares those. Times are wall-clock, or CPU time with --cpu.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FORMS = ("csv", "german", "spaces", "ragged", "parquet")
SIZES = (100_000, 1_000_000)
ROWS_A_UNIT, SIGNALS = 500, 5


def write(path: Path, form: str, rows: int) -> None:
    """Shuffled rows of a unit, a time and five signals."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet

    rng = np.random.default_rng(0)
    unit, step = np.divmod(rng.permutation(rows), ROWS_A_UNIT)
    columns = {"unit": pa.array([f"pump-{i}" for i in range(unit.max() + 1)]).take(unit)}
    columns["time"] = pa.array(step * 250)
    for index in range(SIGNALS):
        columns[f"sensor_{index}"] = pa.array(rng.normal(500, 100, rows).round(3))
    if form == "parquet":
        pyarrow.parquet.write_table(pa.table(columns), path)
        return
    text = {name: column.cast(pa.string()) for name, column in columns.items()}
    if form == "german":  # semicolons, decimal commas, day-first timestamps, UTF-16
        text = {name: pc.replace_substring(cells, ".", ",") for name, cells in text.items()}
        hours = np.datetime64("2020-01-01", "s") + 3600 * np.arange(rows // 10)
        spelled = pc.strftime(pa.array(hours), "%d.%m.%Y %H:%M")
        text["time"] = spelled.take((unit * 37 + step) % len(hours))
    delimiter = {"german": ";", "spaces": "   "}.get(form, ",")
    lines = pc.binary_join_element_wise(*text.values(), delimiter).to_pylist()
    if form == "ragged":  # one stray separator, so that the rows are not all equal
        lines[-1] += ","
    content = "\n".join([delimiter.join(text), *lines])
    path.write_text(content, "utf-16" if form == "german" else "utf-8")


def measure(path: str, cpu: bool) -> dict[str, float]:
    clock, seconds = time.process_time if cpu else time.perf_counter, []
    for _ in range(3):
        start = clock()
        from mendgym.data import read_histories

        rows = sum(map(len, read_histories(path)))
        seconds.append(clock() - start)
        if len(seconds) == 1:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return {"rows": rows, "cold": seconds[0], "warm": min(seconds[1:]), "megabytes": megabytes}


def child(*arguments: object) -> str:
    # Files are written in a child too, since a process inherits its parent's peak memory.
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", metavar="FORM", help=", ".join(FORMS))
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    parser.add_argument("--write", help=argparse.SUPPRESS)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.forms) - set(FORMS):
        parser.error(f"unknown form: {', '.join(unknown)}")
    if arguments.write:
        for size in SIZES:
            write(Path(arguments.write) / str(size), arguments.forms[0], size)
    elif arguments.measure:
        print(json.dumps(measure(arguments.measure, arguments.cpu)))
    else:
        print(
            "| Form | Cold, s | Warm, s | Peak, MB | 100,000 rows, s | Ratio |\n" + "|---" * 6 + "|"
        )
        for form in arguments.forms or FORMS:
            with tempfile.TemporaryDirectory() as folder:
                child(form, "--write", folder)
                small, large = (
                    json.loads(child("--measure", f"{folder}/{size}", *["--cpu"] * arguments.cpu))
                    for size in SIZES
                )
            if (small["rows"], large["rows"]) != SIZES:
                raise SystemExit(f"{form}: read {small['rows']} and {large['rows']} rows")
            print(
                f"| {form} | {large['cold']:.2f} | {large['warm']:.2f} | {large['megabytes']:.0f} "
                f"| {small['warm']:.3f} | {large['warm'] / small['warm']:.1f} |"
            )


if __name__ == "__main__":
    main()
