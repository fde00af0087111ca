"""What a fit sends to the client, and what it survives."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from gsmfit import Poisson, gsm
from gsmfit.likelihood.rowwise import RowLikelihood
from tests.base.cluster.frames import assert_same, partitioned, rows

pytestmark = pytest.mark.slow


def test_no_rows_reach_the_client(client, monkeypatch, tmp_path):
    """Look for the rows' own values, bit for bit, in all that the client is sent."""
    table, received, gather = rows(120_000)[["count", "y", "x", "z", "u"]], [], client._gather

    async def watched(*arguments, **options):
        result = await gather(*arguments, **options)
        received.append(pickle.dumps(result))
        return result

    def values_seen(column):
        stream = b"".join(received)
        words = [np.frombuffer(stream, np.uint64, (len(stream) - i) // 8, i) for i in range(8)]
        return np.isin(table[column].to_numpy().view(np.uint64), np.concatenate(words)).sum()

    monkeypatch.setattr(client, "_gather", watched)
    data = partitioned(table)
    result = gsm("y ~ s(x) + s(z, bs='cr', id=1) + s(u, bs='cr', id=1)").fit(data)
    result.summary(), result.plot(), result.save(tmp_path / "model"), result.predict(data)
    assert values_seen("y") < 5_010  # the starting values' sample
    assert values_seen("x") + values_seen("z") + values_seen("u") < 100  # ends, and around knots
    assert sum(map(len, received)) < 3 * len(table)

    data.compute()  # the same watch does see a gather
    assert values_seen("x") == len(table)


def test_a_fit_survives_the_loss_of_a_worker(client, monkeypatch):
    table, model = rows(), gsm("count ~ s(x) + g + (1 | id)", family=Poisson())
    evaluate, lost = RowLikelihood.evaluate, []

    def evaluate_and_lose_a_worker(likelihood, *arguments):
        if likelihood.n_gradients > 1 and not lost:
            holdings = client.has_what()
            victim = max(holdings, key=lambda worker: len(holdings[worker]))
            lost.extend(holdings[victim])
            with pytest.raises(OSError):  # it never answers
                client.run(os._exit, 1, workers=[victim])
        return evaluate(likelihood, *arguments)

    expected = model.fit(table)
    monkeypatch.setattr(RowLikelihood, "evaluate", evaluate_and_lose_a_worker)
    assert_same(model.fit(partitioned(table)), expected, 1e-9)
    assert any("gsmfit-keep" in str(key) for key in lost)


SCRIPT = """
import sys
import dask.dataframe as dd, distributed, numpy as np, gsmfit

class Waiting(gsmfit.Family):
    parameters = {"rate": "log"}
    def logpdf(self, y, rate):
        return np.log(rate) - rate * y

table = gsmfit.datasets.simulate_additive(300, "gamma")
with distributed.Client(sys.argv[1]):
    result = gsmfit.gsm("y ~ 1", family=Waiting()).fit(dd.from_pandas(table, 3))
print(np.exp(result.coef.iloc[0]) * table.y.mean())
"""


def test_a_family_in_a_script(client):
    command = [sys.executable, "-c", SCRIPT, client.scheduler.address]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(1, abs=1e-6) and not done.stderr


def test_a_family_that_cannot_travel(client):
    family = Poisson()
    with open(os.devnull, "w") as family.log, pytest.raises(TypeError, match="sent to the workers"):
        gsm("count ~ x", family=family).fit(partitioned(rows(100)))


def test_the_shared_processes_start_as_dasks_own_do(recwarn):
    import dask

    from gsmfit.base.cluster.scheduling import Graph
    from gsmfit.base.threads import numerical

    def report():
        return [(os.environ.get("GSMFIT_TEST_MARK"), hash("level"))]

    settings = {
        "scheduler": "processes",
        "num_workers": 1,
        "multiprocessing.initializer": Mark(),
    }
    with dask.config.set(settings):
        graph = Graph()
        found = numerical(graph.compute)(graph.task("report", report)())
    command = [sys.executable, "-c", "print(hash('level'))"]
    assert found == [("set", int(subprocess.check_output(command)))]
    assert not [warning for warning in recwarn if "initializer" in str(warning.message)]


class Mark:
    __hash__ = None

    def __call__(self):
        os.environ["GSMFIT_TEST_MARK"] = "set"
