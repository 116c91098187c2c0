"""Figures of a posterior or of a likelihood, as functions of the parameters."""
