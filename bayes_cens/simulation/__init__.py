"""Simulated life tests: planned ones, run by a scheme on a rig, and repetitions of an observed test."""
