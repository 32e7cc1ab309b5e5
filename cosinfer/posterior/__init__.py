"""The statistical model: from settings and tables to a specification, and from that to a density.

Only `density`, `evaluator` and `numpyro_model` import JAX, so bad input is refused at once.
"""
