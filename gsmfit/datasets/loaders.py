"""The data sets that ship with the package, and two that users export from R."""

import os
from importlib import resources
from pathlib import Path

import pandas as pd


def _shipped(name: str, dates: bool = False) -> pd.DataFrame:
    with (resources.files(__package__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, parse_dates=["date"] if dates else False)


def load_weather() -> pd.DataFrame:
    """Return Seattle's daily weather from 2012 to 2015, from NOAA's public-domain records.

    Returns
    -------
    pandas.DataFrame
        `date`, `day` of the year, `precipitation` (mm), `temp_max` and `temp_min` (°C), and
        `wind` (m/s).

    Examples
    --------
    >>> load_weather().shape
    (1461, 6)
    """
    table = _shipped("seattle_weather", dates=True)
    table.insert(1, "day", table["date"].dt.day_of_year)
    return table


def load_salamanders() -> pd.DataFrame:
    """Return counts of salamanders in Kentucky's streams, from Price and others (2016).

    Returns
    -------
    pandas.DataFrame
        The `site`, whether it was `mined`, the `species` or life stage, and one visit's `count`.

    Examples
    --------
    >>> load_salamanders().shape
    (644, 4)
    """
    return _shipped("salamanders")


def load_children() -> pd.DataFrame:
    """Return the weights of American children, from the public-domain NHANES of 2017 and 2018.

    Returns
    -------
    pandas.DataFrame
        `sex`, `age` in whole years from 2 to 19, and `weight` (kg).

    Examples
    --------
    >>> load_children().shape
    (2848, 3)
    """
    return _shipped("children")


def load_treasury() -> pd.DataFrame:
    """Return the rate of three-month US Treasury bills from 1959 to 2009, in the public domain.

    Returns
    -------
    pandas.DataFrame
        The `date` on which each quarter begins, and its `rate` (%).

    Examples
    --------
    >>> load_treasury().shape
    (203, 2)
    """
    return _shipped("treasury", dates=True)


def load_carbon_dioxide() -> pd.DataFrame:
    """Return Keeling and Whorf's weekly record of CO₂ at Mauna Loa, in the public domain.

    Returns
    -------
    pandas.DataFrame
        The `date`, from 1958 to 2001, and the concentration `co2` (parts per million).

    Examples
    --------
    >>> load_carbon_dioxide().shape
    (2225, 2)
    """
    return _shipped("carbon_dioxide", dates=True)


def load_melanoma() -> pd.DataFrame:
    """Return 205 patients whose melanoma was removed in Odense from 1962 to 1977.

    Returns
    -------
    pandas.DataFrame
        The `years` from the operation to the `outcome`, which is `"alive"`, or death from
        `"melanoma"` or an `"other"` cause; `sex` and `age`; the tumour's `thickness` (mm); and
        whether it had an `ulcer`.

    Examples
    --------
    >>> load_melanoma().shape
    (205, 6)
    """
    return _shipped("melanoma").astype({"outcome": "category"})


def _exported(
    name: str, package: str, item: str, folder: str | os.PathLike[str] | None
) -> pd.DataFrame:
    folder = folder or os.environ.get("GSMFIT_DATA")
    if folder and (path := Path(folder) / f"{name}.csv").is_file():
        return pd.read_csv(path)
    where = f"is not in {os.fspath(folder)!r}" if folder else "does not ship with gsmfit"
    raise FileNotFoundError(
        f"{name}.csv {where}. Export it from R with\n"
        f'  install.packages("{package}"); data({item}, package = "{package}")\n'
        f'  write.csv({item}, "{name}.csv", row.names = FALSE)\n'
        f"and pass its folder to load_{name}(), or name it in the variable GSMFIT_DATA."
    )


def load_mackerel(
    folder: str | os.PathLike[str] | None = None, *, raw: bool = False
) -> pd.DataFrame:
    """Return the mackerel egg survey of 2010: `med` in the R package gamair, from ICES data.

    Parameters
    ----------
    folder : str or path, optional
        Where `mackerel.csv` is. By default the environment variable `GSMFIT_DATA`.
    raw : bool
        Keeps every row, and not just the 1,409 with a salinity and a temperature under 25 °C.

    Returns
    -------
    pandas.DataFrame
        A row for each haul, with its `count` of eggs, its place and its conditions.

    Examples
    --------
    >>> len(load_mackerel())
    1409
    """
    table = _exported("mackerel", "gamair", "med", folder)
    return table if raw else table[table["Sal20"].notna() & (table["T.20"] < 25)].copy()


def load_energy(folder: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Return Spanish energy prices from 2002 to 2008: `energy` in the R package MSwM.

    Parameters
    ----------
    folder : str or path, optional
        Where `energy.csv` is. By default the environment variable `GSMFIT_DATA`.

    Returns
    -------
    pandas.DataFrame
        The daily `Price`, and covariates such as `EurDol`, `Oil` and `Demand`.

    Examples
    --------
    >>> "Price" in load_energy()
    True
    """
    return _exported("energy", "MSwM", "energy", folder)
