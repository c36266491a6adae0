"""What a batched tick of each kind costs the server and Redis, and what a stream holds there.

    python -m benchmarks.sizing

It needs Linux, whose /proc gives the server's CPU time.
"""

import asyncio
import json
import tempfile
from pathlib import Path

import redis

from benchmarks.endurance import BATCH, batch_seconds, started, sweeps
from benchmarks.serving.rivals import LEVEL_VARIANCE, NOISE_VARIANCE, SLOPE_VARIANCE

TREND = {
    "kind": "local_trend",
    "level_variance": LEVEL_VARIANCE,
    "slope_variance": SLOPE_VARIANCE,
    "noise_variance": NOISE_VARIANCE,
}
TICKS = 420  # of each stream: enough to fill its history, and to turn its pages


async def measure(model: dict, folder: Path) -> None:
    (config := folder / "config.json").write_text(
        json.dumps({"rules": [{"match": "*", "model": model}]})
    )
    async with started(["--config", str(config)]) as target:
        store = redis.Redis.from_url(target.redis_url)

        def costs() -> tuple[float, float, float]:
            facts = store.info()
            used = facts["used_cpu_sys"] + facts["used_cpu_user"]
            return target.cpu_seconds(), used, facts["used_memory"]

        before = costs()
        await batch_seconds(target, sweeps(BATCH), TICKS)
        server, stored, memory = (after - was for after, was in zip(costs(), before, strict=True))
    each = 1e6 / (TICKS * BATCH)
    print(
        f"{model['kind']}: a tick takes {each * server:.1f} us of the server's CPU and "
        f"{each * stored:.1f} us of Redis's; a stream holds {memory / BATCH / 1e3:.1f} kB there.",
        flush=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for model in (TREND, {"kind": "auto"}, {"kind": "stochastic_volatility"}):
            asyncio.run(measure(model, Path(folder)))
