"""How the time of `linsep bench --simulate` grows. `make bench-simulate` runs this.

Each line is a whole run of five schemes: planning, simulating, the folder and the report.
"""

import tempfile
import time

from linsep.benchmarks._experiment.python import simulate

SIZES = (50, 250), (200, 250), (50, 1000), (200, 1000)
SCHEMES = "uncoded", "ignore", "repetition", "backup", "aligned"


def seconds(workers: int, rounds: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        simulate(
            out=out,
            workers=workers,
            responders=workers - 4,
            rounds=rounds,
            schemes=SCHEMES,
            lasting=True,
            stragglers="pareto:scale=10ms,shape=2",
            emulation={"compute": "10ms"},
        )
        return time.perf_counter() - start


def main() -> None:
    seconds(5, 5)  # Imports are not what grows.
    print("| workers | rounds | seconds | µs for a worker and round |\n" + "| ---: " * 4 + "|")
    for workers, rounds in SIZES:
        took = seconds(workers, rounds)
        each = took / workers / rounds * 1e6
        print(f"| {workers} | {rounds:,} | {took:.1f} | {each:.0f} |", flush=True)


if __name__ == "__main__":
    main()
