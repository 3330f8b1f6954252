"""How the time of `linsep bench --simulate` grows. `make bench-simulate` runs this.

Each figure is a whole run of five schemes: planning, simulating, the folder and the report. It uses
one core, and the time is that core's, which other programs hardly change.
"""

import tempfile
import time

from threadpoolctl import threadpool_limits

from linsep.benchmarks._experiment.python import simulate

CODES = "uncoded", "ignore", "repetition", "aligned"
FIFTH_SCHEMES = "rowwise", "backup", "adaptive"
"""The last two are played event by event."""
SIZES = (50, 250), (200, 250), (500, 250), (200, 1000)
"""Workers and rounds."""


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
    seconds(CODES + FIFTH_SCHEMES, 5, 5)  # Imports are not what grows.
    print(f"Seconds for {', '.join(CODES)} and a fifth scheme, by workers × rounds.\n")
    print("| fifth scheme |", *(f"{workers} × {rounds:,} |" for workers, rounds in SIZES))
    print("| --- |" + " ---: |" * len(SIZES))
    for fifth in FIFTH_SCHEMES:
        times = (f"{seconds((*CODES, fifth), *size):.1f} |" for size in SIZES)
        print(f"| `{fifth}` |", *times, flush=True)


if __name__ == "__main__":
    main()
