"""Posteriors of many tests of one design, for studies and `fit_many`.

`sampling` has an engine draw from all the tests that it can take together, and fits the rest one by one. `summaries`
turns the draws into estimates and limits as they come, so that they need not be kept.
"""
