"""The bases, one to a file. Importing one registers it."""

from gsmfit.terms.bases import adaptive as adaptive
from gsmfit.terms.bases import bspline as bspline
from gsmfit.terms.bases import cubic as cubic
from gsmfit.terms.bases import duchon as duchon
from gsmfit.terms.bases import kriging as kriging
from gsmfit.terms.bases import levels as levels
from gsmfit.terms.bases import pspline as pspline
from gsmfit.terms.bases import quantile as quantile
from gsmfit.terms.bases import shrinkage as shrinkage
from gsmfit.terms.bases import sphere as sphere
from gsmfit.terms.bases import thinplate as thinplate
