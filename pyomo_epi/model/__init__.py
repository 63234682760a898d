"""The model itself: its equations, costs and limits, with no grid of times and no scheme."""
