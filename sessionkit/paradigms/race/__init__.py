"""The race of the Cybathlon 2016, built in or run by another program."""
