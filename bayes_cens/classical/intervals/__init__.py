"""Confidence limits, a method a file. Each works on a batch of fitted tests."""
