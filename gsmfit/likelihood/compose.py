"""Composing a family with a structure on some rows."""

from dataclasses import dataclass

from gsmfit.data.frame import Frame
from gsmfit.likelihood.grouped import GroupLikelihood
from gsmfit.likelihood.interface import Batch, Ingredients, Likelihood
from gsmfit.likelihood.joint import JointLikelihood
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.observe import Observer
from gsmfit.likelihood.quadratic import QuadraticLikelihood
from gsmfit.likelihood.rowwise import RowLikelihood
from gsmfit.likelihood.serial import SerialLikelihood
from gsmfit.likelihood.series import SeriesLikelihood
from gsmfit.terms.structure import Structure


@dataclass(frozen=True, eq=False)
class Composition:
    """What turns rows into a likelihood, and later new rows into predictions."""

    structure: Structure
    linked: Linked
    observer: Observer

    def batch(self, frame: Frame) -> Batch:
        return Batch(self.structure.design(frame), self.observer.observe(frame, self.linked.family))


def make_likelihood(given: Ingredients) -> Likelihood:
    """Return the back end that suits the family."""
    if given.linked.hooks.group:
        return GroupLikelihood(given)
    if given.linked.independent:
        if given.linked.hooks.given_previous:
            return SerialLikelihood(given)
        return (QuadraticLikelihood if QuadraticLikelihood.suits(given.linked) else RowLikelihood)(
            given
        )
    return JointLikelihood(given) if given.batches.is_local else SeriesLikelihood(given)
