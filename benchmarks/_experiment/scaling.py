"""How the time of `linsep bench --simulate` grows. `make bench-simulate` runs this.

Each line is a whole run of five schemes: planning, simulating, the folder and the report. It uses
one core, and the time is that core's, which other programs hardly change.
"""

import tempfile
import time

from threadpoolctl import threadpool_limits

from linsep.benchmarks._experiment.python import simulate

FIXED = "uncoded", "ignore", "repetition", "rowwise", "aligned"
MIXED = "uncoded", "repetition", "aligned", "backup", "adaptive"
"""The last two are played event by event."""
RUNS = (FIXED, 50, 250), (FIXED, 200, 250), (FIXED, 200, 1000), (MIXED, 50, 250)


def seconds(schemes: tuple[str, ...], workers: int, rounds: int) -> float:
    with tempfile.TemporaryDirectory() as out, threadpool_limits(1):
        start = time.process_time()
        simulate(
            out=out,
            workers=workers,
            responders=workers - 4,
            rounds=rounds,
            schemes=schemes,
            lasting=True,
            stragglers="pareto:scale=10ms,shape=2",
            emulation={"compute": "10ms"},
        )
        return time.process_time() - start


def main() -> None:
    seconds(MIXED, 5, 5)  # Imports are not what grows.
    print("| schemes | workers | rounds | seconds | µs for a worker and round |")
    print("| --- " + "| ---: " * 4 + "|")
    for schemes, workers, rounds in RUNS:
        took = seconds(schemes, workers, rounds)
        figures = f"{workers} | {rounds:,} | {took:.1f} | {took / workers / rounds * 1e6:.0f}"
        print(f"| {', '.join(schemes)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
