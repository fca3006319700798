"""HTML pages and their figures.

Private: the public names are those of `sessionkit` itself.
"""
