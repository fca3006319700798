"""The heart rate, from an ECG or from the EEG alone."""
