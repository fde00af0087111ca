"""Cross the changes that must not matter with every family and term, and compare every answer.

Run `python -m benchmarks.invariance`. With `--changes 2`, each model meets only so many, in turn.
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from tqdm import tqdm

from benchmarks.catalogue import FAMILIES, TERMS, Term, takes
from benchmarks.invariance.cases import NAMES, Outcome, outcomes


def _run(job: tuple[str, Term, list[str], int]) -> list[Outcome]:
    return list(outcomes(*job))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=FAMILIES)
    parser.add_argument("--terms", nargs="+", help="by their text")
    parser.add_argument("--only", nargs="+", default=NAMES, help="the names of changes")
    parser.add_argument("--changes", type=int, default=len(NAMES))
    parser.add_argument("--seed", type=int, default=0, help="of the data")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--verbose", action="store_true", help="also list the known limits")
    args = parser.parse_args()
    os.environ["GSMFIT_NUM_THREADS"] = "1"
    terms = [term for term in TERMS if term.text in (args.terms or [term.text])]
    count, jobs = min(args.changes, len(args.only)), []
    for (i, family), (j, term) in product(enumerate(args.families), enumerate(terms)):
        changes = [args.only[((i + j) * count + k) % len(args.only)] for k in range(count)]
        jobs += [(family, term, changes, args.seed)] * takes(family, term.text)
    counts: Counter[str] = Counter()
    with ProcessPoolExecutor(args.workers) as pool:
        done = zip(jobs, pool.map(_run, jobs), strict=True)
        for (family, term, *_), found in tqdm(done, "models", len(jobs), mininterval=10):
            for change, state, details in found:
                counts[state] += 1
                if state == "fails" or (args.verbose and state != "holds"):
                    print(
                        f"{family} | {term.text} | {change} | {state}",
                        *details,
                        sep="\n    ",
                        flush=True,
                    )
    for state, total in counts.most_common():
        print(f"{state}: {total:,}")
    sys.exit(counts["fails"] > 0)


if __name__ == "__main__":
    main()
