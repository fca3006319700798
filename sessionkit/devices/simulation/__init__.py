"""The simulated pilot: seeded EEG that answers the cues. docs/simulation.md describes the model."""
