"""NumPyro building blocks, the NUTS runner, the check of the closed forms, and comparisons."""
