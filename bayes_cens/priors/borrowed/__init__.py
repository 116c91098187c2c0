"""Distributions of other libraries as priors."""
