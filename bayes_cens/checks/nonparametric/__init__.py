"""Estimates of survival and of incidence that assume no family."""
