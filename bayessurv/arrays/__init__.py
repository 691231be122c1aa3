"""The array layer: the NumPy/JAX boundary, pytrees, batching, validation and seeds."""
