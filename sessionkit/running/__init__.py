"""The one loop behind record and replay.

Private: the public names are those of `sessionkit` itself.
"""
