"""Hunt false certificates: solve many awkward problems, and check each claim independently.

The problems are the families of `tests/families`. The exit code is 1 if any claim is false or any
call raises; `--seed N --count 1 FAMILY` repeats one problem.
"""

import argparse
import sys
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import sparsolve as ss

from rows import Row, verdict

_PROBLEMS = 12_000


def _outcome(name: str, seed: int) -> str:
    from families import attempt

    try:
        return "solved" if attempt(name, seed) else "short"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = " ".join(f"{type(error).__name__} {error}".split())[:200]
        return f"{Path(place.filename).name}:{place.lineno}: {cause}"


def hunt(
    names: Sequence[str] = (), count: int = 0, first: int = 1000, jobs: int = 0
) -> Iterator[Row]:
    """The quick tests use the seeds below 1,000."""
    from families import FAMILIES

    seeds, total = range(first, first + (count or -(-_PROBLEMS // len(FAMILIES)))), Counter[str]()
    workers = jobs or ss.get_num_threads()
    with ProcessPoolExecutor(workers, initializer=ss.set_num_threads, initargs=(1,)) as pool:
        for name in names or FAMILIES:
            outcomes = list(pool.map(_outcome, [name] * len(seeds), seeds, chunksize=10))
            for seed, outcome in zip(seeds, outcomes, strict=True):
                if outcome != "solved":
                    print(f"{name} {seed}: {outcome}", file=sys.stderr)
            total.update(outcomes)
            yield _row(f"`{name}`", Counter(outcomes))
    yield _row("all", total)


def _row(case: str, counts: Counter[str]) -> Row:
    faults = counts.total() - counts["solved"] - counts["short"]
    measured = f"{counts['solved'] / counts.total():.1%} of {counts.total():,} solved"
    return "limits", case, f"{measured}, {faults} false", verdict("none false", faults == 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY")
    parser.add_argument("--count", type=int, default=0, help="problems of each family")
    parser.add_argument("--seed", type=int, default=1000, help="the first seed")
    parser.add_argument("--jobs", type=int, default=0, help="processes")
    options = parser.parse_args()
    for row in hunt(options.families, options.count, options.seed, options.jobs):
        print(" | ".join(row[1:]), flush=True)
    sys.exit("missed" in row[-1])


if __name__ == "__main__":
    main()
