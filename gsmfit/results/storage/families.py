"""A family as plain data. The user's own is only described, and must be passed in again."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gsmfit.families.base import BaseFamily, Family, Response
from gsmfit.families.beta import Beta
from gsmfit.families.binomial import Binomial
from gsmfit.families.cox import Cox
from gsmfit.families.gamma import Gamma
from gsmfit.families.gaussian import Gaussian
from gsmfit.families.inverse_gaussian import InverseGaussian
from gsmfit.families.links import Link, StandardLink, get_link
from gsmfit.families.multinomial import Multinomial
from gsmfit.families.multivariate import MultivariateNormal
from gsmfit.families.negative_binomial import NegativeBinomial
from gsmfit.families.ordered import OrderedLogit
from gsmfit.families.poisson import Poisson
from gsmfit.families.scaled_t import ScaledT
from gsmfit.families.states.markov import HMM
from gsmfit.families.states.semi_markov import HSMM
from gsmfit.families.tweedie import Tweedie
from gsmfit.families.zero_inflated import ZeroInflatedPoisson

_WITH_LINK = (
    Beta, Binomial, Gamma, Gaussian, InverseGaussian, NegativeBinomial, Poisson, ScaledT, Tweedie,
    ZeroInflatedPoisson,
)  # fmt: skip
_CHAIN = ("n_states", "emission", "series", "initial")
# The attributes that are also the arguments of each other family.
_ARGUMENTS: dict[type, tuple[str, ...]] = {
    Cox: ("ties",),
    HMM: _CHAIN,
    HSMM: (*_CHAIN, "duration", "max_duration", "censored"),
    Multinomial: (),
    MultivariateNormal: (),
    OrderedLogit: (),
}
_BY_NAME = {kind.__name__: kind for kind in (*_WITH_LINK, *_ARGUMENTS)}


class _NotOurs(Exception):
    """A family, or a part of one, holds the user's code."""


def _link_name(link: str | Link) -> str:
    if not isinstance(get_link(link), StandardLink):
        raise _NotOurs
    return link if isinstance(link, str) else link.name


def _recipe(family: Any) -> dict[str, Any]:
    kind = type(family)
    if kind in _WITH_LINK:
        link = _link_name(next(iter(family.parameters.values())))
        return {"class": kind.__name__, "arguments": {"link": link, **family.fixed}}
    if kind in _ARGUMENTS:
        values = {name: getattr(family, name) for name in _ARGUMENTS[kind]}
        nested = {k: _recipe(v) for k, v in values.items() if isinstance(v, BaseFamily)}
        return {"class": kind.__name__, "arguments": values | nested}
    if family._is_built_in and _scipy_distribution(family.distribution.name) is family.distribution:
        links = {name: _link_name(link) for name, link in family.parameters.items()}
        return {"scipy": family.distribution.name, "links": links, "arguments": family.settings}
    raise _NotOurs


def _scipy_distribution(name: str) -> Any:
    from scipy import stats

    return vars(stats).get(name)


def _build(recipe: Mapping[str, Any]) -> BaseFamily:
    if "scipy" in recipe:
        distribution = _scipy_distribution(recipe["scipy"])
        return Family.from_scipy(distribution, recipe["links"], **recipe["arguments"])
    arguments = recipe["arguments"].items()
    return _BY_NAME[recipe["class"]](
        **{k: _build(v) if isinstance(v, dict) else v for k, v in arguments}
    )


def _outline(family: BaseFamily) -> dict[str, Any]:
    """Return what can be known of any family without running its likelihood."""
    probes = np.array([0.3, 1.1])
    links = {
        name: get_link(link).inverse(probes).tolist() for name, link in family.parameters.items()
    }
    sizes = {name: [size] for name, size in family.constants.items()}
    return links | sizes | {f"fixed {name}": [value] for name, value in family.fixed.items()}


def describe(family: BaseFamily) -> dict[str, Any]:
    try:
        recipe = _recipe(family)
    except _NotOurs:
        recipe = None
    return {
        "name": family._name,
        "shown": repr(family),
        "outline": _outline(family),
        "recipe": recipe,
    }


class WrongArgument(ValueError):
    """`load` lacks the user's family or functions, or was given others."""


def restore(saved: Mapping[str, Any], given: Any, response: Response) -> BaseFamily:
    """Return the saved family, or the one that the user passed if it matches."""
    if given is None and saved["recipe"] is None:
        raise WrongArgument(
            f"The model uses {saved['shown']}, which holds code of your own. "
            "Pass it as load(path, family=...)."
        )
    family = (
        _build(saved["recipe"]) if given is None else given() if isinstance(given, type) else given
    )
    if isinstance(family, BaseFamily) and family._name == saved["name"]:
        family = family._bind(response)
        outline, wanted = _outline(family), saved["outline"]
        if list(outline) == list(wanted) and all(
            np.allclose(outline[k], wanted[k]) for k in wanted
        ):
            return family if saved["recipe"] is None else _build(saved["recipe"])._bind(response)
    raise WrongArgument(
        f"The model was fitted with {saved['shown']}, and {family!r} differs from it in its class, "
        "parameters, links or fixed values. Pass the same family."
    )
