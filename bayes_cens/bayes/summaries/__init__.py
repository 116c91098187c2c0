"""Means, credible limits and Bayes estimates of a posterior."""
