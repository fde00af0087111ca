"""Time gsmfit beside its peers, and print a table of ratios.

Run `python -m benchmarks.speed [WORKLOAD ...]` on an idle machine. It needs R with mgcv and
lme4, which `GSMFIT_RSCRIPT` may name. Some workloads need `--python`, that of an environment with
mssm and gamrs, or `--release`, a checkout of the first release.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from benchmarks.measure import peak_megabytes, timed
from benchmarks.workloads import WORKLOADS, Workload, squared_error, without_effects

PEERS = Path(__file__).parent / "peers"
PATIENCE = 20.0  # seconds of a peer's time, after which it is not run again


@contextmanager
def peer_process(
    workload: Workload, name: str, csv: Path, args: argparse.Namespace
) -> Iterator[Callable[[], list[float]]]:
    """Yield a function that has the peer fit once, and returns its seconds and error."""
    if workload.peer in ("mssm", "gamrs"):
        command = [args.python, PEERS / f"with_{workload.peer}.py", csv, name]
    elif workload.peer == "release":
        command = [sys.executable, "-m", "benchmarks.peers.with_release", csv, name, args.release]
    else:
        command = [
            os.environ.get("GSMFIT_RSCRIPT", "Rscript"),
            PEERS / "r.R",
            csv,
            name,
            workload.peer,
        ]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def fit() -> list[float]:
            print(file=peer.stdin, flush=True)
            answer = peer.stdout.readline().split()
            if not answer:
                sys.exit(f"{workload.peer} failed on {name}.")
            time.sleep(0.3)  # its idle threads spin for a moment
            return list(map(float, answer))

        yield fit


def _csv(name: str, folder: Path) -> Path:
    if not (path := folder / f"{name}.csv").exists():
        without_effects(WORKLOADS[name].data()).to_csv(path, index=False)
    return path


def compare(
    name: str, folder: Path, args: argparse.Namespace, slow: dict[str, list[list[float]]]
) -> str:
    """Return a row of the table. `slow` keeps the runs of peers that take too long to repeat."""
    workload = WORKLOADS[name]
    theirs_name, data = workload.peer_workload or name, pd.read_csv(_csv(name, folder))
    result, ours = workload.fit(data), []
    with peer_process(workload, theirs_name, _csv(theirs_name, folder), args) as peer:
        theirs = slow.get(theirs_name) or [peer()]
        if theirs[0][0] < PATIENCE / 5 and theirs_name not in slow:
            theirs = []  # that was its warm-up
        for _ in range(args.runs):
            ours.append(timed(lambda: workload.fit(data))[0])
            if sum(seconds for seconds, _ in theirs) < PATIENCE:
                theirs.append(peer())
    if sum(seconds for seconds, _ in theirs) >= PATIENCE:
        slow[theirs_name] = theirs
    seconds, peer_seconds = statistics.median(ours), statistics.median(own for own, _ in theirs)
    error, same_data = squared_error(result, data), WORKLOADS[theirs_name].data is workload.data
    megabytes = _peak_memory(name, folder) if workload.is_large else 0
    cells = [
        f"`{name}`" + ("" if result.converged else " NOT CONVERGED"),
        f"{seconds:.3g}",
        workload.peer + ("" if same_data else f" on `{theirs_name}`"),
        f"{peer_seconds:.3g}",
        f"{peer_seconds / seconds:.3g}",
        f"{error:.3g}" + (f" ({error / theirs[0][1]:.2f})" if same_data else "")
        if error > 0
        else "",
        f"{megabytes:.0f}" if megabytes else "",
    ]
    return f"| {' | '.join(cells)} |"


def _peak_memory(name: str, folder: Path) -> float:
    command = [sys.executable, "-m", "benchmarks.speed", name, "--alone", _csv(name, folder)]
    return json.loads(subprocess.check_output(command))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--release", help="a checkout of the first release, as a further peer")
    parser.add_argument("--alone", metavar="CSV", help="fit once, and print the peak memory")
    args = parser.parse_args()
    possible = [name for name, own in WORKLOADS.items() if args.release or own.peer != "release"]
    args.workloads = args.workloads or possible
    if not args.alone and set(args.workloads) & set(WORKLOADS) - set(possible):
        parser.error("Name a checkout of the first release with --release.")
    if args.alone:
        WORKLOADS[args.workloads[0]].fit(pd.read_csv(args.alone))
        print(peak_megabytes())
        return
    print("| workload | seconds | peer | its seconds | speed-up | error (over the peer's) | MB |")
    print("| --- " * 7 + "|")
    slow: dict[str, list[list[float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in args.workloads:
            print(compare(name, Path(folder), args, slow), flush=True)


if __name__ == "__main__":
    main()
