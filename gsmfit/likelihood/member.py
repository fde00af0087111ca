"""Calling and differentiating a family that another one holds."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.base import hooks
from gsmfit.families.links import slope_of
from gsmfit.families.member import Member
from gsmfit.families.observations import is_constant
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.linked import Linked


class LinkedMember(Member):
    def _linked(self, predicted: tuple[str, ...] = ()) -> Linked:
        if (key := str(predicted)) not in self.data.cache:
            self.data.cache[key] = Linked(self.family, predicted)
        return self.data.cache[key]

    def call(self, method: str, rng: np.random.Generator | None = None) -> Floats:
        fixed = {k: np.broadcast_to(v, len(self.data)) for k, v in self.family.fixed.items()}
        return np.asarray(
            self._linked().call(method, self.data, {**fixed, **self.values}, rng), float
        )

    def logpdf(self) -> Floats:
        if not len(self.data):  # as in a partition whose responses are all missing
            return np.empty(0)
        return self._linked().weighted("logpdf", self.data, self.call("logpdf"))

    def _local(self) -> Local:
        values = self.values
        varying = tuple(n for n in hooks(self.family).free_parameters if not is_constant(values[n]))
        linked, eta = self._linked(varying), np.empty((len(varying), len(self.data)))
        for k, name in enumerate(varying):
            eta[k] = linked.links[name].link(values[name])
        scalars = [linked.links[name].link(values[name][:1]) for name in linked.scalars]
        theta = np.concatenate([np.empty(0), *scalars, *(values[n] for n in linked.vectors)])
        return Local(linked, self.data, eta, theta, np.ones(len(eta) + len(theta)))

    def score(self) -> tuple[Floats, dict[str, Floats]]:
        if not len(self.data):
            sizes = self.family.constants
            return np.empty(0), {
                name: np.empty((0, sizes[name]) if name in sizes else 0) for name in self.values
            }
        local = self._local()
        exact = local.linked.has_gradient
        value, given = (local.score.value, local.score.natural) if exact else (local.value, {})
        slopes = {}
        for name in self.values:
            by_row = np.ndim(given.get(name, 0.0)) == 1 + (name in self.family.constants)
            slopes[name] = given[name] if by_row else self._differenced(local, name)
        return value, slopes

    def _differenced(self, local: Local, name: str) -> Floats:
        linked, count = local.linked, len(local.eta)
        key = f"scales {linked.predicted}"
        if key not in self.data.cache:
            self.data.cache[key] = local.calibrated()
        local = Local(linked, self.data, local.eta, local.theta, self.data.cache[key])
        if name in linked.vectors:
            places = range(len(local.theta))[linked.vectors[name]]
            return np.column_stack([local.central(count + j) for j in places])
        k = [*linked.predicted, *linked.scalars].index(name)
        at = local.eta[k] if k < count else local.theta[k - count :][:1]
        return local.central(k) / slope_of(linked.links[name], at, self.values[name])
