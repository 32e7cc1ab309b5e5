"""What can be said of a fit, as findings, and the verdict that follows from them."""
