"""Comparing ways of training, and the offline analysis behind the screening reports."""
