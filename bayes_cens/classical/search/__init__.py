"""The search for the maximum of the likelihood, and the reasons why a sample may have none."""
