"""General smooth models: any regular likelihood whose parameters are sums of smooth terms.

The public interface is what this module lists, with `gsmfit.datasets` and `gsmfit.sklearn`.
The other submodules are private, and may change in any release.
"""

from gsmfit import datasets
from gsmfit.base.errors import ConvergenceWarning, DataError, FormulaError, GsmWarning
from gsmfit.families.base import Family, JointFamily
from gsmfit.families.beta import Beta
from gsmfit.families.binomial import Binomial
from gsmfit.families.cox import Cox
from gsmfit.families.gamma import Gamma
from gsmfit.families.gaussian import Gaussian
from gsmfit.families.inverse_gaussian import InverseGaussian
from gsmfit.families.links import Link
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
from gsmfit.likelihood.checking import check_family
from gsmfit.model import Model, gsm
from gsmfit.results.functions import compare, load
from gsmfit.results.results import Results
from gsmfit.solver.options import QEFS

__version__ = "0.1.0"

__all__ = [
    "HMM",
    "HSMM",
    "QEFS",
    "Beta",
    "Binomial",
    "ConvergenceWarning",
    "Cox",
    "DataError",
    "Family",
    "FormulaError",
    "Gamma",
    "Gaussian",
    "GsmWarning",
    "InverseGaussian",
    "JointFamily",
    "Link",
    "Model",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "OrderedLogit",
    "Poisson",
    "Results",
    "ScaledT",
    "Tweedie",
    "ZeroInflatedPoisson",
    "check_family",
    "compare",
    "datasets",
    "gsm",
    "load",
]


def __dir__() -> list[str]:
    """Keep the private submodules out of an editor's completions."""
    return [*__all__, "__version__"]
