"""Other programs' files, in and out.

Private: the public names are those of `sessionkit` itself.
"""
