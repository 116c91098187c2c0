"""Models, their priors and parameter layout, the likelihood, and simulation."""
