"""The spatial filters and classifiers that training can fit."""
