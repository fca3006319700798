"""Where entries come from: LSL, TiA, USB, a file, the simulated pilot.

Private: the public names are those of `sessionkit` itself.
"""
