"""One file for each noise model. A new one subclasses `cosinfer.observation.noise.Noise`."""
