"""The hybrid pointer's part of the engine, which decides by their qualities which inputs to use."""
