"""Describe an experiment, run its trials, and keep the results."""
