"""Following the signal as it changes: re-centring, repair of bad channels, and the measure of drift."""
