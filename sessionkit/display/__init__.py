"""The pilot's screen and the operator's console.

Private: the public names are those of `sessionkit` itself.
"""
