"""Amplifier makers' formats that MNE reads for us. Where it would guess or fail, it is helped or corrected."""
