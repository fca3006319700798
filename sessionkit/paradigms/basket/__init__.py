"""The basket game, in which the pilot steers a falling ball."""
