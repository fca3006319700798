"""A client for TiA, the protocol of the TOBI SignalServer."""
