"""Bayesian inference: the PyMC model, the samplers, and what is done with a posterior."""
