"""The `particles` package's side: a bootstrap filter for each line of JSON that it is sent.

Like ours, it resamples systematically when the effective sample size falls below a half.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import state_space_models

for line in sys.stdin:
    job = json.loads(line)
    model = state_space_models.StochVol(mu=0.0, rho=job["phi"], sigma=job["sigma"])
    bootstrap = state_space_models.Bootstrap(ssm=model, data=np.array(job["returns"]))
    run = particles.SMC(fk=bootstrap, N=job["count"], collect="off")
    started = time.perf_counter()
    run.run()
    seconds = time.perf_counter() - started
    print(json.dumps({"seconds": seconds, "log_likelihood": float(run.logLt)}), flush=True)
