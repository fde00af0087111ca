"""The one record of a fit, from which every result is derived."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.data.selection import Omitted
from gsmfit.data.variable import Variable
from gsmfit.design.matrix import Design
from gsmfit.design.variance import RowCovariance
from gsmfit.families.base import BaseFamily
from gsmfit.families.hooks import Hooks
from gsmfit.formula.arithmetic import Functions
from gsmfit.inference.cone import Projection
from gsmfit.inference.corrections import Widening
from gsmfit.inference.hyperparameters.posterior import HyperPosterior
from gsmfit.inference.hyperparameters.second_order import Usual
from gsmfit.inference.posterior import Correction, Posterior
from gsmfit.likelihood.compose import Composition, make_likelihood
from gsmfit.likelihood.interface import Ingredients, Likelihood
from gsmfit.likelihood.linked import Linked
from gsmfit.solver.hessian.options import Initial
from gsmfit.solver.problem import Criterion
from gsmfit.terms.naming import Naming
from gsmfit.terms.shapes import shaped
from gsmfit.terms.structure import Component, Structure, averaged_terms
from gsmfit.terms.usual import usual_bases, usual_order


@dataclass(frozen=True)
class CurvatureReport:
    """How the Hessian was made. Read a field as an attribute or as a key.

    Attributes
    ----------
    n_exact : int
        The coefficients whose columns are exact.
    n_pairs : int
        The secant pairs for the others.
    n_gradients : int
        The gradient evaluations of the whole fit.
    initial : str
        The matrix from which SR1 started.
    is_exact : bool
        Whether the result is the Hessian itself, so that the fit is EFS.
    projected : bool
        Whether it was indefinite, and gave way to the nearest positive semi-definite matrix.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
    >>> res.curvature.n_exact, res.curvature.is_exact
    (11, True)
    """

    n_exact: int
    n_pairs: int
    n_gradients: int
    initial: Initial
    is_exact: bool
    projected: bool

    def __getitem__(self, name: str) -> int | str | bool:
        return vars(self)[name]


class Attempts(NamedTuple):
    """The runs that a fit made, as columns."""

    start: tuple[str, ...]
    steps: tuple[int, ...]
    criterion: tuple[float, ...]
    ending: tuple[str, ...]
    kept: tuple[bool, ...]


class Typical(NamedTuple):
    """A column of the data, and its typical number or code."""

    variable: Variable
    value: Floats


@dataclass(frozen=True)
class Options:
    """The arguments of `gsm` and of `fit` that would repeat a fit."""

    family: BaseFamily | None
    model: Mapping[str, Any]
    fitting: Mapping[str, Any]
    weights: ArrayLike | None = None  # an array, for all the user's rows; it is not saved


@dataclass(frozen=True, eq=False)
class Fit:
    """`frames` holds the training rows, and `digest` what plots and `compare` need without them."""

    formulas: tuple[str, ...]
    composition: Composition
    posterior: Posterior
    scales: Floats
    loglik: float
    reml: float
    converged: bool
    history: dict[str, Floats]
    curvature: CurvatureReport
    omitted: Omitted
    shown_constants: tuple[str, ...]  # those that a formula such as "sigma ~ 1" asked for
    modes: tuple[float, ...]  # the criterion at each distinct mode that a survey of many starts saw
    notes: tuple[str, ...]
    seed: int
    functions: Functions
    frames: Partitions[Frame] | None
    digest: dict[str, Floats] = field(default_factory=dict)
    profile: dict[str, Typical] = field(default_factory=dict)
    options: Options | None = None
    attempts: Attempts | None = None  # which the files of earlier releases lack
    uncorrected: Fit | None = None  # the fit to whose errors this one adds a correction
    small: tuple[Frame, Design] | None = None  # all the training rows with their design, if few

    def __getstate__(self) -> dict[str, object]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)} | {"small": None}

    @property
    def structure(self) -> Structure:
        return self.composition.structure

    @property
    def linked(self) -> Linked:
        return self.composition.linked

    @property
    def family(self) -> BaseFamily:
        return self.linked.family

    @property
    def hooks(self) -> Hooks[BaseFamily]:
        return self.linked.hooks

    @property
    def direct_columns(self) -> list[str]:
        """The columns that the family or a curve reads, and so act beside the predictors."""
        return [*self.family.columns, *self.composition.observer.curve_columns]

    @property
    def criterion(self) -> Criterion:
        return self.options.fitting.get("criterion", "reml") if self.options else "reml"

    @cached_property
    def naming(self) -> Naming:
        return Naming(self.structure)

    @cached_property
    def hyper(self) -> HyperPosterior:
        if self.uncorrected:
            return self.uncorrected.hyper
        structure, marks = self.structure, self.naming.sp_marks
        random = averaged_terms(structure.components)
        is_variance = marks(random)
        is_variance[
            [self.naming.places[c][0] for c in random if getattr(c.term, "curve", None)]
        ] = False
        return HyperPosterior(
            self.posterior,
            self.criterion,
            self.linked.dispersion,
            self.linked.has_scale,
            marks(random),
            is_variance,
            marks(shaped(structure)),
            lambda: Usual(usual_order(structure), usual_bases(structure)),
        )

    @cached_property
    def row_covariance(self) -> RowCovariance:
        return RowCovariance(self.posterior.error_factor, self.structure.transform)

    @cached_property
    def projection(self) -> Projection | None:
        """A shape narrows intervals, which then need the uncertainty of λ to hold their level."""
        posterior, cone = self.posterior, self.posterior.cone
        if cone is None:
            return None
        width, added = cone.rows.shape[1], self.hyper.shape_widening
        columns = posterior.covariance_columns(np.arange(width)) + added @ added[:width].T
        return Projection(cone, posterior.coef, columns)

    def corrected(self, correction: Correction) -> Fit:
        posterior = self.posterior.corrected(correction)
        return replace(self, posterior=posterior, uncorrected=self.uncorrected or self)

    @cached_property
    def unconditional(self) -> Fit:
        """The fit with every λ, variance and correlation integrated out of its errors."""
        if self.is_unconditional or not self.posterior.penalty.free.any():
            return self
        return self.corrected(self.hyper.widening)

    @property
    def conditional(self) -> Fit:
        """The fit with λ as known, and with any other correction."""
        if not self.is_unconditional:
            return self
        kept = tuple(c for c in self.posterior.corrections if not isinstance(c, Widening))
        return replace(self, posterior=replace(self.posterior, corrections=kept))

    @property
    def is_unconditional(self) -> bool:
        return any(isinstance(entry, Widening) for entry in self.posterior.corrections)

    @property
    def wants_unconditional(self) -> bool:
        """Whether that was the user's choice for this fit."""
        return bool(self.options and self.options.fitting.get("unconditional"))

    @property
    def frequencies(self) -> str | None:
        """The column by whose counts the training rows are repeated."""
        return self.options.model.get("frequencies") if self.options else None

    @property
    def holds_edges(self) -> bool:
        return bool(self.options and self.options.model.get("extrapolate") == "constant")

    @property
    def is_mixed(self) -> bool:
        return bool(averaged_terms(self.structure.components))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return draws of the coefficients, with any shape, and of the constants, as columns."""
        coef, theta = self.posterior.draw(count, rng)
        return self.projection.moved(coef) if self.projection else coef, theta

    @cached_property
    def _raw(self) -> Floats:
        return self.structure.transform.expand(self.posterior.coef)

    @property
    def edf(self) -> float:
        return float(self.posterior.edf.sum()) + len(self.posterior.theta)

    @property
    def plain_caic(self) -> float:
        return 2 * (self.edf - self.loglik)

    def sp_of(self, component: Component) -> Floats:
        return self.posterior.sp[self.naming.places[component]]

    def design(
        self,
        frame: Frame,
        chosen: Collection[Component] | None = None,
        offsets: Collection[int] | None = None,
    ) -> Design:
        """Return what `Structure.design` does, with new times predicted from their neighbours."""
        if self.small and frame is self.small[0] and chosen is None and offsets is None:
            return self.small[1]
        design = self.structure.design(frame, chosen, offsets)
        borrowed = (
            self.structure.borrowed(frame, chosen, self.sp_of)
            if self.posterior.penalty.blocks
            else None
        )
        return replace(design, borrowed=borrowed) if borrowed else design

    def eta(self, design: Design) -> Floats:
        return design.multiply(self._raw) + design.offset

    def rows(self, purpose: str) -> Partitions[Frame]:
        """Return the training rows, or say that `purpose` cannot do without them."""
        if self.frames is None:
            raise DataError(
                f"{purpose} needs the training rows, which this model lacks. "
                "Save it with data=True, or pass `new` where that is taken."
            )
        return self.frames

    def local_rows(self, purpose: str) -> list[Frame]:
        """Return the pieces of the training rows, unless that would gather those of a cluster."""
        rows = self.rows(purpose)
        if not rows.is_local:
            raise DataError(
                f"{purpose} would gather the training rows from their Dask partitions. Where it "
                "takes `new`, pass a pandas sample, such as data.sample(frac=0.01).compute(). For "
                "lazy results by row, pass the Dask frame itself."
            )
        return rows.collect(lambda frame: frame)

    def copies(self, purpose: str) -> tuple[Ints, Ints]:
        """Return where each row of the data begins among the training rows, and its frequency."""
        positions = np.concatenate([frame.positions for frame in self.local_rows(purpose)])
        firsts = np.flatnonzero(np.diff(positions, prepend=-1))
        return firsts, np.diff(firsts, append=len(positions))

    def likelihood(self, purpose: str) -> Likelihood:
        batches, scales = self.composition.batches(self.rows(purpose)), np.array(self.scales)
        model = self.composition.of_batches, self.structure.transform
        return make_likelihood(Ingredients(*model, batches, self.posterior.nobs, scales, self.seed))
