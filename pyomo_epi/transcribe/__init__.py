"""Turn a Model, a time grid and an integrator into the System that the solvers see."""
