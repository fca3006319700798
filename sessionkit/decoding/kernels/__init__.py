"""The compiled arithmetic of the engine's stages. It gives the same bits on every processor."""
