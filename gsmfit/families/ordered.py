"""Ordered classes."""

from __future__ import annotations

from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.classes import ClassFamily, ClassHooks, class_shares
from gsmfit.families.links import LATENT_VARIANCES
from gsmfit.families.observations import Response, Values


def _cut_points(gaps: Floats) -> Floats:
    return np.array([-np.inf, *accumulate(np.exp(gaps).tolist(), initial=-1.0), np.inf])


class _Hooks(ClassHooks["OrderedLogit"]):
    constants_fix_the_origin = classes_are_ordered = True

    def bind(self, response: Response) -> OrderedLogit:
        return self.changed(constants={"gaps": len(self.classes(response)) - 2})

    def latent_variance(self, values: Values) -> float:
        return LATENT_VARIANCES["logit"]

    def derived(self, vectors: Values) -> dict[str, float]:
        return {f"cut{i}": cut for i, cut in enumerate(_cut_points(vectors["gaps"])[1:-1], 1)}


class OrderedLogit(ClassFamily, saved_as="OrderedLogit"):
    """Proportional odds: a logistic variable with mean `mu`, cut into ordered classes.

    As in mgcv's `ocat`, the first cut point is -1 and the predictor has an intercept. The others
    are estimated, through the logarithms of their `gaps`.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> formula = "ordered(cut(precipitation, c(-1, 0, 5, 99))) ~ s(wind)"
    >>> gsm(formula, rows, OrderedLogit()).fit().predict().shape
    (1461, 3)
    """

    parameters = {"mu": "log odds"}

    _hooks = _Hooks

    def logpdf(self, y: Floats, mu: Floats, gaps: Floats) -> Floats:
        cuts, codes = _cut_points(gaps), y.astype(int)
        # F(b) − F(a) = F(b)·F(−a)·(1 − exp(a − b)), which loses nothing in the tails.
        width = np.log(-np.expm1(cuts[:-1] - cuts[1:]))[codes]
        return special.log_expit(cuts[codes + 1] - mu) + special.log_expit(mu - cuts[codes]) + width

    def gradient(
        self, y: Floats, mu: Floats, gaps: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        cuts, codes = _cut_points(gaps), y.astype(int)
        above, below = special.expit(mu - cuts[codes + 1]), special.expit(cuts[codes] - mu)
        width = (1 / np.expm1(cuts[1:] - cuts[:-1]))[codes]
        by_cut = np.bincount(codes + 1, weights * (above + width), len(cuts))
        by_cut -= np.bincount(codes, weights * (below + width), len(cuts))
        return weights * (below - above), by_cut[-2:1:-1].cumsum()[::-1] * np.exp(gaps)

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        cuts = special.logit(np.cumsum(class_shares(y, self.constants["gaps"] + 2))[:-1])
        return {"mu": -1 - cuts[0], "gaps": np.log(np.diff(cuts))}

    def mean(self, **parameters: Floats) -> Floats:
        return np.diff(
            special.expit(_cut_points(parameters["gaps"]) - parameters["mu"][:, None]), axis=1
        )
