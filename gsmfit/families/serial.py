"""Gaussian residuals that are correlated in time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.decay import Decay, autoregressed
from gsmfit.base.errors import DataError, FormulaError, warn
from gsmfit.data.frame import STEP
from gsmfit.families.base import BaseFamily, Family, hooks
from gsmfit.families.correlation import AR1
from gsmfit.families.gaussian import Gaussian
from gsmfit.families.hooks import ON_LINK_SCALE
from gsmfit.families.links import LOG_ODDS, Link
from gsmfit.families.observations import Observations, Values
from gsmfit.families.univariate import PeakedHooks


class _Steps:
    """Each row's `previous` one in its series, the gap to it, and the `order` in time."""

    def __init__(self, family: SerialGaussian, data: Observations) -> None:
        time = data.columns[family.time or STEP]
        if time.dtype.kind in "mM":
            time = (time - time.min()) / np.timedelta64(86_400, "s")
        if time.dtype == object or not np.isfinite(time).all():
            raise DataError(f"AR1 needs finite numbers or dates in {family.time!r}. Convert it.")
        series = pd.factorize(data.columns[family.series])[0] if family.series else 0 * time
        self.order = order = np.lexsort((time, series))
        follows = np.append(False, np.diff(series[order]) == 0)
        self.previous, self.gaps = np.empty(len(order), int), np.empty(len(order))
        self.previous[order] = np.where(follows, np.roll(order, 1), order)
        self.gaps[order] = np.where(
            follows, np.diff(time[order].astype(float), prepend=0.0), np.inf
        )
        if np.any(same := self.gaps <= 1e-14 * np.abs(time)):
            raise DataError(
                f"{family.time!r} is {data.columns[str(family.time)][same][0]} in several rows of "
                "one series, whose residuals would then be equal. Give AR1 the column that tells "
                "the series apart, or use the term ar1(time), which allows repeats."
            )


class _Pairs(Family, saved_as="_Pairs"):
    """A row given the one before it. Its `rho` is the free number behind the correlation."""

    def __init__(self, whole: SerialGaussian) -> None:
        link, self.decay, self.fixed = whole.parameters["mu"], whole.decay, dict(whole.fixed)
        self.parameters = {"mu": link, "before": link, "sigma": "log", "rho": LOG_ODDS}
        if "rho" in self.fixed:
            self.fixed["rho"] = float(self.decay.theta_of(self.fixed["rho"]))

    def _carried(self, rho: Floats, gap: Floats, cache: dict[str, Any]) -> tuple[Floats, Floats]:
        if "gaps" not in cache:
            cache["gaps"] = np.unique(gap, return_inverse=True)
        gaps, places = cache["gaps"]
        carried, slope = self.decay.between_rows(gaps, rho[0])
        return carried[places], slope[places]

    def moments(self, data: Observations, values: Values) -> Floats:
        """Return the sums of one and of squared residuals, and of one and products over pairs."""
        own = (data.y[:, 0] - values["mu"]) * data.columns["root"]
        paired = np.isfinite(data.columns["gap"])
        before = (data.y[:, 1] - values["before"]) * data.columns["root before"] * paired
        return np.array([len(own), own @ own, paired.sum(), own @ before])

    def constants_from(self, moments: Floats) -> dict[str, float]:
        variance, covariance = moments[1::2] / moments[::2]
        usual = np.clip(covariance / variance, -0.9 if self.decay.signed else 0.05, 0.98)
        return {
            "sigma": np.log(variance) / 2,
            "rho": float(replace(self.decay, unit=1.0).theta_of(usual)),
        }

    def logpdf(self, y: Floats, _cache: dict[str, Any], **values: Floats) -> Floats:
        return self.value_and_gradient(y, _cache, **values)[0]

    def value_and_gradient(
        self, y: Floats, _cache: dict[str, Any], **values: Floats
    ) -> tuple[Floats, list[Floats]]:
        (carried, slope), root, sigma = (
            self._carried(values["rho"], values["gap"], _cache),
            values["root"],
            values["sigma"][0],
        )
        left, before = 1 - carried**2, values["root before"] * (y[:, 1] - values["before"]) / sigma
        innovation = root * (y[:, 0] - values["mu"]) / sigma - carried * before
        pull = innovation / left
        excess = pull * innovation - 1
        value = np.log(root / np.sqrt(2 * np.pi * sigma**2 * left)) - (excess + 1) / 2
        by_rho = slope * (pull * before - excess * carried / left)
        return value, [
            pull * root / sigma,
            -pull * carried * values["root before"] / sigma,
            excess / sigma,
            by_rho,
        ]

    def hessian(self, y: Floats, _cache: dict[str, Any], **values: Floats) -> list[list[Floats]]:
        carried = self._carried(values["rho"], values["gap"], _cache)[0]
        precision = 1 / (values["sigma"][0] ** 2 * (1 - carried**2))
        slopes = values["root"], -carried * values["root before"]
        return [[-precision * a * b for a in slopes] for b in slopes]


def _check_given(rho: float, decay: Decay, time: str | None) -> None:
    """Refuse a ρ that the times cannot have, and doubt one that was probably meant per row."""
    if rho < 0 and not decay.signed:
        raise DataError(
            f"A negative rho needs evenly spaced times, and those in {time!r} are not. Round them, "
            "or leave out the time so that each row is one step."
        )
    per_step = abs(rho) ** decay.unit
    if (per_step < 0.01 and abs(rho) >= 0.1) or (per_step > 0.99 and abs(rho) <= 0.95):
        meant = np.sign(rho) * abs(rho) ** (1 / decay.unit)
        warn(
            f"rho={rho:g} is per unit of {time!r}, which for dates is a day. Rows are "
            f"{decay.unit:g} apart, so neighbours get a correlation of size {per_step:.3g}. If "
            f"you meant {rho:g} per row, give rho={meant:.9g}, or leave out the time."
        )


class _Hooks(PeakedHooks["SerialGaussian"]):
    partition_obstacle = (
        "AR1 ties each row to the one before. Pass data.compute(), or use the term ar1(time)."
    )
    default_residuals = "whitened"
    also_on_link_scale = ("rho",)  # since per unit of time it may be beyond floating point

    @property
    def name(self) -> str:
        return "Gaussian"

    @property
    def series(self) -> str | None:
        return self.family.series

    @property
    def counts_steps(self) -> bool:
        return self.family.time is None

    def has_normal_errors(self, predicted: Sequence[str]) -> bool:
        return True

    def served_by(self, name: str | None, alone: bool) -> list[str]:
        if name not in (None, "mu"):
            raise FormulaError(
                f"With correlation=, only the mean has a formula, and {name!r} cannot. Use "
                "weights, or the term ar1(time) in place of correlation=."
            )
        return ["mu"]

    def learn(self, rows: Callable[[], Observations]) -> SerialGaussian:
        family, gaps = self.family, _Steps(self.family, rows()).gaps
        if not np.isfinite(gaps).any():
            raise DataError(f"No series in {family.series!r} has two rows. Check that column.")
        decay = Decay.suited_to(gaps)
        if "rho" in family.fixed:
            _check_given(family.fixed["rho"], decay, family.time)
        return SerialGaussian(
            family.parameters["mu"],
            family.time,
            family.series,
            decay.unit,
            decay.signed,
            **family.fixed,
        )

    def serial_correlation(self) -> tuple[str, str | None, Decay]:
        return "rho", self.family.time, self.family.decay

    @property
    def given_previous(self) -> _Pairs:
        return _Pairs(self.family)

    def paired(self, data: Observations) -> tuple[Ints, Observations]:
        steps, root = _Steps(self.family, data), np.sqrt(data.weights_or_ones)
        columns = {"gap": steps.gaps, "root": root, "root before": root[steps.previous]}
        y = np.column_stack([data.y, data.y[steps.previous]])
        return steps.previous, Observations(y, None, columns)

    def residuals(self, type: str, data: Observations, values: Values) -> Floats | None:
        if type != "whitened":
            return super().residuals(type, data, values)
        steps = _Steps(self.family, data)
        carried = self.family.carried(steps.gaps, values)
        z = (data.y - values["mu"]) * np.sqrt(data.weights_or_ones) / values["sigma"]
        return (z - carried * z[steps.previous]) / np.sqrt(1 - carried**2)


class SerialGaussian(Gaussian, saved_as="AR1"):
    """What `correlation=AR1(...)` makes of `Gaussian`. Its densities are those of one row alone.

    The constant `rho` is the correlation over one unit of time.
    """

    _hooks = _Hooks  # type: ignore[assignment]

    def __init__(
        self,
        link: str | Link,
        time: str | None,
        series: str | None,
        unit: float = 1.0,
        signed: bool = True,
        **fixed: float | None,
    ) -> None:
        self.time, self.series, self.unit, self.signed = time, series, unit, signed
        self.columns, self.decay = tuple(filter(None, (time, series))), Decay(unit, signed)
        self.fixed = {name: float(value) for name, value in fixed.items() if value is not None}
        rho = Link(self._theta_of, self.decay.per_unit, name="correlation")
        self.parameters = {"mu": link, "sigma": "log", "rho": rho}

    def __repr__(self) -> str:
        plain = Gaussian(self.parameters["mu"], sigma=self.fixed.get("sigma"))
        return f"{plain!r} with {AR1(self.time, self.series, self.fixed.get('rho'))!r}"

    def _theta_of(self, rho: Floats) -> Floats:
        return np.nan_to_num(self.decay.theta_of(rho), posinf=0.0, neginf=0.0)

    def carried(self, gaps: Floats, values: Values) -> Floats:
        is_given = "rho" in self.fixed
        theta = (
            self.decay.theta_of(self.fixed["rho"]) if is_given else values[ON_LINK_SCALE + "rho"][0]
        )
        return self.decay.between_rows(gaps, float(theta))[0]

    def gradient(self, y: Floats, mu: Floats, sigma: Floats, weights: Floats) -> Any:
        return *super().gradient(y, mu, sigma, weights), np.zeros(len(y))

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        return {**super().start(y, weights), "rho": self.decay.per_unit(1.0)}

    def sample(self, rng: np.random.Generator, weights: Floats, **values: Floats) -> Floats:  # type: ignore[override]
        steps = _Steps(self, Observations(values["mu"], None, values))
        carried, z = self.carried(steps.gaps, values)[steps.order], np.empty(len(steps.order))
        z[steps.order] = autoregressed(
            carried, rng.standard_normal(len(z)) * np.sqrt(1 - carried**2)
        )
        return values["mu"] + values["sigma"] * z / np.sqrt(weights)


def with_correlation(family: BaseFamily, correlation: AR1) -> SerialGaussian:
    if type(family) is not Gaussian:
        raise FormulaError(
            f"correlation= is for Gaussian residuals. With {hooks(family).name}, add the term "
            "ar1(time) or ar1(time | series) to the formula."
        )
    link, sigma = family.parameters["mu"], family.fixed.get("sigma")
    return SerialGaussian(
        link, correlation.time, correlation.series, rho=correlation.rho, sigma=sigma
    )
