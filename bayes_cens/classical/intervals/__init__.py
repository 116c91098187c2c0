"""Confidence limits, one method in each file. Each works on a stack of tests; `fitted` applies them to one fit."""
