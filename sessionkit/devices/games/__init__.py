"""The bytes that other programs' games send and receive."""
