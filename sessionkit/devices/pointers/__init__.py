"""The devices of the hybrid pointer: a mouse to read, and pointers to move."""
