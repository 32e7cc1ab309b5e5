"""One file for each set-up. A new one subclasses `cosinfer.observation.setup.Setup`."""
