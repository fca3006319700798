"""For a lab's CI: python examples/regression_check.py FILE.py:FUNCTION RUN.h5 [RUN.h5 ...]

It fails unless each run verifies, and the decoder's code of today gives the probabilities that it gave live.
"""

import sys

import sessionkit

decoder, *runs = sys.argv[1:]
failed = not runs
for run in runs:
    result = sessionkit.replay(run, decoder=decoder, verify_only=True)
    rerun = result["decoder"]["rerun"]
    if not (result["verified"] and rerun and rerun["compared"]):
        problem = "it does not verify, or this decoder did not run in it"
    elif rerun["differing"]:
        problem = f"the decoder differs from {rerun['first_time_s']:.1f} s on, by up to {rerun['max_difference']:.2g}"
    else:
        problem = ""
    print(f"{run}: {problem or 'the same as live'}")
    failed |= bool(problem)
sys.exit(failed)
