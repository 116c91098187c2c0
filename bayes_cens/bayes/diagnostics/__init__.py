"""Checks of a posterior and of its draws."""
