"""How a soil's exchange becomes a reading: one file for each set-up, and one for each noise model.

A variant's file imports JAX only inside the methods that compute, so that bad input is refused at once.
"""
