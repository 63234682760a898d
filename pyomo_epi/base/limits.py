"""Sizes past which input is refused at once. Each is well above real use."""

MAX_FILE_BYTES = 5_000_000
MAX_EXPRESSION_LENGTH = 50_000
MAX_NESTING = 50
MAX_EXTENDS_DEPTH = 20
MAX_ENTRIES = 5_000
MAX_HORIZON = 1_000_000
MAX_SUBSTEPS = 64
MAX_SET_SIZE = 250_000
MAX_INDICES = 3
MAX_TERMS = 10_000_000
"""Terms that the equations of one step may hold, with their sums written out."""
MAX_VALUES = 50_000_000
"""Values in any one array over the horizon: the states, the controls, the rows or a time series."""
MAX_DERIVED_SENSITIVITIES = 200
"""Parameters that are formulas of others, and still get a sensitivity each. In a chain of them each
moves all that follow, so the work grows with the square of their number."""
MAX_BREAKPOINTS = 20_000
"""Times at which the conditions of one expression switch: twice a day for 27 years."""
