"""Figures of the fitted lifetime against the data. They take any `Fit`."""
