"""Finding out what went wrong in a run, when, and what would have helped."""
