"""Where a soil departs from its fitted model: the discrepancy, learnt from a fit and applied."""
