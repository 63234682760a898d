"""Are someone's controls optimal and, if not, why not?"""

from pyomo_epi.tasks.validate.validation import Validation
from pyomo_epi.tasks.validate.verdict import validate

__all__ = ["Validation", "validate"]
