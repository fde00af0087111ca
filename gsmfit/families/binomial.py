"""The binomial distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, FormulaError, listing
from gsmfit.families.base import Family
from gsmfit.families.cumulants import BernoulliCumulants
from gsmfit.families.hooks import Hooks
from gsmfit.families.links import LATENT_VARIANCES, get_link
from gsmfit.families.observations import Observations, Response, Values
from gsmfit.families.univariate import is_count


class BinomialHooks(Hooks["Binomial"]):
    peaks_at_the_response = columns_make_one_response = has_trials = True
    ends = 0.0, 1.0

    def bind(self, response: Response) -> Binomial:
        if response.form == "Surv" or len(response.names) != 1 + (response.form == "cbind"):
            raise FormulaError(
                f"{self.name} takes one response column, or cbind(successes, failures)."
            )
        if response.levels is not None and len(response.levels) != 2:
            raise DataError(
                f"{self.name} needs two classes, and {response.names[0]!r} has "
                f"{len(response.levels)}: {listing(response.levels)}. For more, use Multinomial() "
                "or OrderedLogit()."
            )
        return self.family

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        if y.ndim == 1:
            return y, weights
        trials = y.sum(axis=1)
        return y[:, 0] / np.where(
            trials > 0, trials, 1
        ), trials if weights is None else trials * weights

    def latent_variance(self, values: Values) -> float | None:
        return LATENT_VARIANCES.get(get_link(self.family.parameters["mu"]).name)

    def just_below(self, data: Observations) -> Floats:
        return data.y - 1 / np.maximum(data.weights_or_ones, 1)


class _Hooks(BinomialHooks):
    cumulants = {"logit": BernoulliCumulants}


class Binomial(Family, saved_as="Binomial"):
    """Binomial, with probability `mu` (logit).

    The response is 0 or 1, a boolean, a factor whose second level is success, `cbind(yes, no)`,
    or a proportion with the numbers of trials as weights.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("I(precipitation > 0) ~ s(wind)", rows, Binomial()).fit()
    >>> res.predict({"wind": [2, 6]}).round(1).tolist()
    [0.3, 0.7]
    """

    parameters = {"mu": "logit"}
    categorical = None
    discrete = True
    support = "0 or 1, proportions with their trials as weights, or counts as cbind(yes, no)"

    _hooks = _Hooks

    def in_support(self, y: Floats, weights: Floats | float = 1.0) -> Bools:
        if y.ndim == 2:
            return np.asarray(is_count(y).all(axis=1))
        return (y == 0) | (y == 1) | ((y > 0) & (y < 1) & (weights != 1))

    def logpdf(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        value = weights * (y * np.log(mu) + (1 - y) * np.log1p(-mu))
        mixed = np.flatnonzero((y > 0) & (y < 1))
        trials, share = weights[mixed], y[mixed]
        value[mixed] -= np.log1p(trials) + special.betaln(
            trials * share + 1, trials * (1 - share) + 1
        )
        return value

    def gradient(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        return weights * (y - mu) / (mu * (1 - mu))

    def hessian(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        return -weights * (y / mu**2 + (1 - y) / (1 - mu) ** 2)

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        return {"mu": (weights @ y + 0.5) / (weights.sum() + 1)}

    def mean(self, mu: Floats) -> Floats:
        return mu

    def variance(self, mu: Floats, weights: Floats) -> Floats:
        return mu * (1 - mu) / weights

    def cdf(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        count = np.floor(y * weights + 1e-7)
        inside = special.betainc(
            np.maximum(weights - count, 1e-300), np.maximum(count, 0) + 1, 1 - mu
        )
        return np.where(count < 0, 0.0, np.where(count >= weights, 1.0, inside))

    def sample(self, rng: np.random.Generator, mu: Floats, weights: Floats) -> Floats:
        trials = np.maximum(np.rint(weights), 1).astype(np.int64)
        return rng.binomial(trials, mu) / trials


def refuse_weighted_trials(name: str, y: Floats, weights: Floats | None) -> None:
    """Only for a plain binomial is a row that counts twice one with twice the trials."""
    if y.ndim == 2 and weights is not None and np.any(weights != 1):
        raise DataError(
            f"{name} cannot weight the rows of cbind(yes, no). Repeat the rows instead."
        )
