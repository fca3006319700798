"""Post-mortem, ERD/S, screening and race statistics: numbers in, numbers out.

Private: the public names are those of `sessionkit` itself.
"""
