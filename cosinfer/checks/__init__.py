"""What can be said of a fit."""
