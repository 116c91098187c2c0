"""Schemes that remove units while the test goes on."""
