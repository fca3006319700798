"""Protocol files, cue schedules and game rules, with no drawing.

Private: the public names are those of `sessionkit` itself.
"""
