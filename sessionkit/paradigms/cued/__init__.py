"""Cued trials, and the reports on the three stages that use them."""
