"""One folder for each paradigm, with its settings, rules, drawing and reports. `table.py` names them."""
