"""Are someone's controls optimal and, if not, why not?"""

from pyomo_epi.analysis.validation.judging import validate
from pyomo_epi.analysis.validation.outcome import Validation, residuals_of

__all__ = ["Validation", "residuals_of", "validate"]
