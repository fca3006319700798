"""Trials, carry-over, spatial filters, classifiers and cross-validation.

Private: the public names are those of `sessionkit` itself.
"""
