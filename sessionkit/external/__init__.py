"""A team's own decoder, as `--decoder` names it. Only this package ever imports or unpickles users' code."""
