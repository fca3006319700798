"""One file per command: parse, wire together, print.

Private: the public names are those of `sessionkit` itself.
"""
