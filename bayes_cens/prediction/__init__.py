"""Predictions of single lives, of a test's further failures, and of the failures in a fleet."""
