"""Everything on a wire, in or out: amplifiers, mice, games and pointers."""
