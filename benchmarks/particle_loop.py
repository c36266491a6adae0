"""Our particle filter in a process of its own, so that it can be compiled for another CPU.

Like `particle_peer.py`, it runs a filter for each line of JSON that it is sent.
"""

import json
import sys
import time

import numpy as np

from benchmarks.particle import FIXED
from statecast.filters.ticks import Ticks
from statecast.models import load_model

stepper = load_model(FIXED).stepper()
for line in sys.stdin:
    ticks = Ticks.of_one_stream(np.array(json.loads(line)["returns"])[:, np.newaxis])
    started = time.perf_counter()
    report = stepper.step_all(stepper.start(), ticks)
    seconds, log_likelihood = time.perf_counter() - started, report.figures().log_likelihood.sum()
    print(json.dumps({"seconds": seconds, "log_likelihood": log_likelihood}), flush=True)
