"""Priors that cover one parameter in several groups at once."""
