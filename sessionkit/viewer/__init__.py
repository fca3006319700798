"""The local web page that shows EEG, live and afterwards."""
