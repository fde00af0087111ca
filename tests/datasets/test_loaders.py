"""The real data."""

import os

import pandas as pd
import pytest

from gsmfit.datasets.loaders import load_energy, load_mackerel, load_weather


def test_weather_has_every_day_of_four_years():
    table = load_weather()
    assert table["date"].tolist() == pd.date_range("2012-01-01", "2015-12-31").tolist()
    assert table["day"].iloc[[0, 365, 366]].tolist() == [1, 366, 1]
    assert table.notna().all(axis=None) and (table["temp_min"] <= table["temp_max"]).all()
    assert table["precipitation"].min() == 0


@pytest.mark.parametrize(("load", "package"), [(load_mackerel, "gamair"), (load_energy, "MSwM")])
def test_an_absent_file_comes_with_the_way_to_export_it(load, package, tmp_path, monkeypatch):
    monkeypatch.delenv("GSMFIT_DATA", raising=False)
    for folder in (None, tmp_path):
        with pytest.raises(FileNotFoundError, match=rf"(?s){package}.*write\.csv"):
            load(folder)


def test_mackerel_keeps_the_usable_rows(tmp_path, monkeypatch):
    (tmp_path / "mackerel.csv").write_text("Sal20,T.20\nNA,10\n35,99\n35,11\n35,NA\n")
    monkeypatch.setenv("GSMFIT_DATA", str(tmp_path))
    assert load_mackerel().index.tolist() == [2]
    assert len(load_mackerel(raw=True)) == 4


@pytest.mark.skipif(not os.environ.get("GSMFIT_DATA"), reason="needs the data in GSMFIT_DATA")
def test_exported_files():
    assert len(load_mackerel()) == 1_409
    assert {"Price", "EurDol"} <= set(load_energy())
