"""The Lab Streaming Layer, in both directions."""
