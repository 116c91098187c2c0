"""Likelihood inference: maximisation, information, intervals, the bootstrap and tests."""
