"""All that the other rooms may ask of a family besides its documented members, by who asks.

A family names its subclass of `Hooks` as `_hooks`. So no room asks what kind of family it has, and
no name here can clash with one in a user's class. The defaults suit a family of the user's own.
"""

from gsmfit.families.hooks.dependence import ON_LINK_SCALE, DependenceHooks
from gsmfit.families.hooks.family import Declared, F
from gsmfit.families.hooks.response import ResponseHooks
from gsmfit.families.hooks.results import ResultHooks
from gsmfit.families.hooks.starts import Guide, StartHooks

__all__ = ["ON_LINK_SCALE", "Declared", "F", "Guide", "Hooks"]


class Hooks(ResponseHooks[F], DependenceHooks[F], StartHooks[F], ResultHooks[F]):
    """The four groups together."""
