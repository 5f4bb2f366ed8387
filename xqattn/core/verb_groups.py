"""What a verb is for. The accessor declares it once; recipes, the shell and the help read it."""

from __future__ import annotations

import enum


class Group(enum.Enum):
    """A kind of verb, with its heading."""

    JOB = "The whole job"
    CONDITION = "Condition (VSP in, VSP out)"
    TRANSFORM = "Transform"
    PAIR = "Estimate by pair"
    LAYER = "Estimate by layer or frequency"
    SURVEY = "Estimate by offset, azimuth or date"
    CHECK = "Check"
    CONVERT = "Convert a result"
    SHOW = "Show and keep"
