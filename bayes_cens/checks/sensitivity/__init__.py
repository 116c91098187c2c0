"""How a posterior depends on its priors."""
