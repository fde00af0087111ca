"""General smooth models: any regular likelihood whose parameters are sums of smooth terms.

The public interface is what this module lists, with `gsmfit.datasets` and `gsmfit.sklearn`.
The other submodules are private, and may change in any release.
"""

from gsmfit import datasets as datasets
from gsmfit.base.errors import ConvergenceWarning as ConvergenceWarning
from gsmfit.base.errors import DataError as DataError
from gsmfit.base.errors import FormulaError as FormulaError
from gsmfit.base.errors import GsmWarning as GsmWarning
from gsmfit.comparisons import anova as anova
from gsmfit.comparisons import compare as compare
from gsmfit.families import scipy_stats as _scipy_stats  # noqa: F401 (it registers itself)
from gsmfit.families.base import Family as Family
from gsmfit.families.base import JointFamily as JointFamily
from gsmfit.families.beta import Beta as Beta
from gsmfit.families.beta_binomial import BetaBinomial as BetaBinomial
from gsmfit.families.binomial import Binomial as Binomial
from gsmfit.families.box_cox_normal import BoxCoxNormal as BoxCoxNormal
from gsmfit.families.box_cox_t import BoxCoxT as BoxCoxT
from gsmfit.families.cox.family import Cox as Cox
from gsmfit.families.gamma import Gamma as Gamma
from gsmfit.families.gaussian import Gaussian as Gaussian
from gsmfit.families.gev import GEV as GEV
from gsmfit.families.gpd import GPD as GPD
from gsmfit.families.grouped import GroupFamily as GroupFamily
from gsmfit.families.hazards.family import Hazard as Hazard
from gsmfit.families.inverse_gaussian import InverseGaussian as InverseGaussian
from gsmfit.families.links import Link as Link
from gsmfit.families.lognormal import LogNormal as LogNormal
from gsmfit.families.multinomial import Multinomial as Multinomial
from gsmfit.families.multivariate import MultivariateNormal as MultivariateNormal
from gsmfit.families.negative_binomial import NegativeBinomial as NegativeBinomial
from gsmfit.families.ordered import OrderedLogit as OrderedLogit
from gsmfit.families.poisson import Poisson as Poisson
from gsmfit.families.quantile import Quantile as Quantile
from gsmfit.families.quasi import QuasiBinomial as QuasiBinomial
from gsmfit.families.quasi import QuasiPoisson as QuasiPoisson
from gsmfit.families.scaled_t import ScaledT as ScaledT
from gsmfit.families.serial import AR1 as AR1
from gsmfit.families.sinh_arcsinh import SinhArcsinh as SinhArcsinh
from gsmfit.families.states.markov import HMM as HMM
from gsmfit.families.states.semi_markov import HSMM as HSMM
from gsmfit.families.tweedie import Tweedie as Tweedie
from gsmfit.families.von_mises import VonMises as VonMises
from gsmfit.families.weibull import Weibull as Weibull
from gsmfit.families.wrappers.censored import Censored as Censored
from gsmfit.families.wrappers.hurdle import Hurdle as Hurdle
from gsmfit.families.wrappers.independent import Independent as Independent
from gsmfit.families.wrappers.inflated import ZeroInflated as ZeroInflated
from gsmfit.families.wrappers.truncated import Truncated as Truncated
from gsmfit.families.zero_inflated import ZeroInflatedPoisson as ZeroInflatedPoisson
from gsmfit.likelihood import member as _member  # noqa: F401 (it registers itself)
from gsmfit.likelihood.check_family import check_family as check_family
from gsmfit.model import Model as Model
from gsmfit.model import gsm as gsm
from gsmfit.results import Results as Results
from gsmfit.results import load as load
from gsmfit.solver.hessian.options import QEFS as QEFS

__version__ = "0.3.0"

# Each name that is imported above is public, so a new family needs just its line there.
__all__ = [name for name, own in list(vars().items()) if callable(own)] + ["datasets"]


def __dir__() -> list[str]:
    """Keep the private submodules out of an editor's completions."""
    return [*__all__, "__version__"]
