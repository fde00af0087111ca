"""The data set that ships with the package, and two that users export from R."""

import os
from importlib import resources
from pathlib import Path

import pandas as pd


def load_weather() -> pd.DataFrame:
    """Return Seattle's daily weather from 2012 to 2015, from NOAA's public-domain records.

    Returns
    -------
    pandas.DataFrame
        `date`, `day` of the year, `precipitation` (mm), `temp_max` and `temp_min` (°C), and
        `wind` (m/s).
    """
    with (resources.files(__package__) / "seattle_weather.csv").open("rb") as file:
        table = pd.read_csv(file, parse_dates=["date"])
    table.insert(1, "day", table["date"].dt.day_of_year)
    return table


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
    """
    table = _exported("mackerel", "gamair", "med", folder)
    return table if raw else table[table["Sal20"].notna() & (table["T.20"] < 25)].copy()


def load_energy(folder: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Return Spanish energy prices from 2002 to 2008: `energy` in the R package MSwM.

    Parameters
    ----------
    folder : str or path, optional
        Where `energy.csv` is. By default the environment variable `GSMFIT_DATA`.
    """
    return _exported("energy", "MSwM", "energy", folder)
