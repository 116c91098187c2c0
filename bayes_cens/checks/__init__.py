"""Does the model fit, which model fits best, and how much do the priors matter?"""
