"""The hybrid pointer's button test, and the report on its brain switch."""
