"""The keys of every kind that can run on particles."""

from typing import Annotated, Literal

from pydantic import Field

from statecast.models.grammar import Finite, Whole

LEAST_PARTICLES, MOST_PARTICLES = 2, 1_000_000

Particles = Annotated[Whole, Field(ge=LEAST_PARTICLES, le=MOST_PARTICLES)]
Resampling = Literal["systematic", "stratified", "residual", "multinomial"]
# Resample when the effective sample size falls below this share of the particles.
Threshold = Annotated[Finite, Field(ge=0, le=1)]
# Liu and West's discount factor: nearer 1, each shrinkage move is smaller.
Discount = Annotated[Finite, Field(ge=0.5, le=1)]
