"""The model, the engine and its stages, with no I/O.

Private: the public names are those of `sessionkit` itself.
"""
