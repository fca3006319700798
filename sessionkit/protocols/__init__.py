"""Protocol files, their common settings, and the interface that every paradigm implements."""
