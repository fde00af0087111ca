"""The bases, one to a file. Importing one registers it."""

from gsmfit.terms.bases import adaptive as adaptive
from gsmfit.terms.bases import cubic as cubic
from gsmfit.terms.bases import pspline as pspline
from gsmfit.terms.bases import thinplate as thinplate
