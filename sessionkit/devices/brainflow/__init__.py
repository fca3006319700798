"""The amplifiers that BrainFlow reaches. The library is an extra, and is imported only when one is asked for."""
