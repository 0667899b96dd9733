"""The normal-inverse-Wishart (NIW) distribution, with a reverse map checked by automatic differentiation.

Batch axes lead, and broadcast: a matrix is ``[..., d, d]``, a vector ``[..., d]`` and a scalar ``[...]``.
Bad input raises `Error`. For JAX or PyTorch, import `niw.jax` or `niw.torch`.
"""

from niw import _niw
from niw import analytic as analytic
from niw import ep as ep
from niw import families as families
from niw import hierarchical as hierarchical
from niw import special as special
from niw import updates as updates
from niw._distribution import Niw, StudentT
from niw._empirical_bayes import EmpiricalBayes, empirical_bayes
from niw._errors import Error, FitWarning
from niw._family import Family, Solution, check_gradient
from niw._fit import Fit, fit
from niw._inverse_wishart import InverseWishart
from niw._maps import (
    CheckReport,
    Estimate,
    check,
    fisher_product,
    forward,
    instruction_set,
    inverse_fisher_product,
    log_partition,
    reverse,
    statistic,
)
from niw._mixture import Mixture
from niw._posterior import Posterior
from niw._report import Finding, Report
from niw._types import Mean, Natural, ParameterErrors

__version__ = _niw.VERSION

__all__ = [
    "CheckReport",
    "EmpiricalBayes",
    "Error",
    "Estimate",
    "Family",
    "Finding",
    "Fit",
    "FitWarning",
    "InverseWishart",
    "Mean",
    "Mixture",
    "Natural",
    "Niw",
    "ParameterErrors",
    "Posterior",
    "Report",
    "Solution",
    "StudentT",
    "check",
    "check_gradient",
    "empirical_bayes",
    "fisher_product",
    "fit",
    "forward",
    "instruction_set",
    "inverse_fisher_product",
    "log_partition",
    "reverse",
    "statistic",
]

# Pickles and tracebacks then name these as `niw.Niw`, wherever they are defined.
for _name in __all__:
    globals()[_name].__module__ = __name__
