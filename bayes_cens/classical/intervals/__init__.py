"""Confidence limits, a method a file. Each works on a stack of fitted tests, and `fitted` serves a single fit."""
