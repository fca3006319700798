"""Where decisions go: games, pointers and LSL.

Private: the public names are those of `sessionkit` itself.
"""
