"""What cannot be fitted to a Dask frame, and faults in the rows of one."""

import itertools

import numpy as np
import pandas as pd
import pytest

import gsmfit
from gsmfit import HMM, DataError, FormulaError, Gaussian, Poisson, gsm
from tests.base.cluster.frames import dd, partitioned, rows, series

DF = rows(200)


class Walk(gsmfit.JointFamily):
    parameters = {"drift": "identity"}

    def loglik(self, y, drift):
        return -np.sum((np.diff(y) - drift[1:]) ** 2) / 2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (gsm("Surv(size, yes) ~ x", family=gsmfit.Cox()), r"risk sets.*data\.compute\(\)"),
        (gsm("y ~ x", family=Walk()), "Walk.*all the rows at once.*subclass Family"),
        (gsm("y ~ x", weights=np.ones(len(DF))), "array of weights.*Make it a column"),
        (gsm("y ~ x", weights="ww"), "no column 'ww'. Did you mean 'w'"),
        (gsm("y ~ x", family=HMM(2, Gaussian())), "one series.*npartitions=1"),
        (gsm("y ~ gappy", missing="raise"), "In one partition: Column 'gappy' is missing"),
        (gsm("y ~ x", family=Poisson()), r"support of Poisson in 200 rows \(index 7, 8, 9"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(DataError, match=message):
        model.fit(partitioned(DF))


def test_a_series_across_partitions_and_the_fix():
    table = series()[0].assign(time=lambda own: own.index)
    data, model = dd.from_pandas(table, 2), gsm("y ~ 1", family=HMM(2, Gaussian(), "who"))
    with pytest.raises(DataError, match=r"'who' the rows of 's4' lie in several.*shuffle\('who'\)"):
        model.fit(data)
    mended = data.shuffle("who").map_partitions(pd.DataFrame.sort_values, ["who", "time"])
    assert model.fit(mended, starts=0).loglik == pytest.approx(model.fit(table, starts=0).loglik)


def test_faults_come_back_from_workers(client):
    with pytest.raises(DataError, match=r"'x' is infinite or undefined in 1 row \(index 150\)"):
        gsm("y ~ s(x)").fit(partitioned(DF.assign(x=DF.x.mask(DF.index == 150, np.inf))))
    with pytest.raises(DataError, match="In one partition: 'eta' is negative"):
        gsm("y ~ x", weights="eta").fit(partitioned(DF))
    with pytest.raises(FormulaError, match="depends on the other rows"):
        gsm("y ~ total(x)", functions={"total": np.cumsum}).fit(partitioned(DF))


def test_no_rows():
    with pytest.raises(DataError, match="'x' is missing in 200"):
        gsm("y ~ x").fit(partitioned(DF.assign(x=np.nan)))
    with pytest.raises(DataError, match="have no rows"):
        gsm("y ~ x").fit(partitioned(DF[:0]))


def test_ordered_levels_that_no_partition_holds_together():
    data = partitioned(
        DF, change=lambda part: part.assign(g=pd.Categorical(part.g, ordered=True)), cuts=[0.505, 1]
    )
    with pytest.raises(DataError, match=r"ordered levels of 'g'.*set_categories"):
        gsm("y ~ g").fit(data)


def test_rows_that_change_between_readings(monkeypatch):
    monkeypatch.setattr("gsmfit.base.cluster.partitions.room", lambda: 0)
    readings = itertools.count()
    data = dd.from_map(lambda _: DF[next(readings) :], [0], meta=DF[:0])
    with pytest.raises(DataError, match="rows changed"):
        gsm("y ~ x").fit(data)
