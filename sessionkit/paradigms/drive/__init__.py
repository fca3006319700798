"""The drive: steer a wheelchair to targets with two axes, and press the button there."""
