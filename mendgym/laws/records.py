"""The records through which the laws and the rest of the package speak to each other.

Outside `laws`, code reads only the fields that are named as public here.
"""

import numpy as np

from mendgym.compiling import record

HOLD, REPAIR, REPLACE, INSPECT = range(4)
RESTING, STARTING, LIVING = range(3)  # what a step does with an episode
RECOVERY_LEVELS = 512

# What is stated of an asset. Public: `life` is a new part's on average, and `rul_mean` today's RUL.
# `monitored` is read at each step, and `inspectable` by a job. `number` is the asset's place by
# name, on which its chance depends. A `mended` asset works on after a failure, and no job makes an
# `ageless` one safer. A rule's search begins with the `usual_interval` between inspections, if the
# law has one. An `unforeseen` failure will give a sign, but none has come yet, so the standing plan
# can show only readings. A fleet's rules share some names, so that formulas read both.
TERM_FLOATS = (
    *("life", "rul_mean", "rul_std", "age", "correlation", "noise_correlation", "wear_noise"),
    *("weibull_shape", "weibull_scale", "spread_of_lives", "settled_variance"),
    *("recovery_mean", "recovery_std", "recovery_decay", "failure_threshold", "days_scale"),
    *("life_doubt", "pace_doubt", "estimate_doubt", "own_share"),
    *("size", "random_life", "shock_rate"),
    *("warning_days", "warning_spread", "warning_shape", "warning_scale"),
    *("onset_mean", "onset_shape", "onset_scale", "usual_interval"),
    *("detection", "sign_growth", "reading_noise", "reading_offset", "early_defects"),
    *("reading_drift", "failure_spread"),
)
TERM_COUNTS = (
    *("monitored", "inspectable", "failed", "repairs", "max_repairs", "number"),
    *("group", "group_number", "group_size", "replayed", "from_status", "type_number"),
    *("mended", "ageless", "memoryless", "unforeseen"),
)
TERM_QUANTILES = ("recovery_quantiles", "f4", RECOVERY_LEVELS)

# What is known of a defect at an `age`: its `chance`, the mean days `left` with their Weibull
# `scale` and `shape`, its `progress` and its `slope` on the days left, and the sign's `offset`.
# The last job was at the age `since`. Each of the `logged` readings is the mean of `counts` many.
READINGS_KEPT = 8
KNOWN = record(
    [
        *("age", "chance", "left", "scale", "shape", "progress", "slope"),
        *("offset", "offset_variance", "since"),
    ],
    ["logged"],
    *((name, "f4", READINGS_KEPT) for name in ("ages", "levels", "counts")),
)
TERM_DEFECTS = (("known", KNOWN), ("today", KNOWN))  # at the last reading, and on day 0

# The truth about a part. The workshop sets the `action`, counts it in `repairs` or `replacements`,
# and says that the part may work from day `up_from` of the step to before day `up_until`. The law
# sets `fails`, cuts `up_until` short, and keeps the `estimate`, the `age` and the life `used`.
# Its type's lives are `life_factor` times those stated, its RUL falls by `pace` per day, and its
# estimates are too high by `bias`.
PART_FLOATS = ("estimate", "age", "used", "rul", "life", "error", "life_factor", "pace", "bias")
PART_COUNTS = (
    *("action", "repairs", "replacements", "failed", "fails", "up_from", "up_until", "unread"),
)

# What is believed of a part. If it `has_news`, it had the job `last_job`, then `worked` so many
# days, and gave the `reading`, or NaN. The law keeps the public `rul` and `std`.
# Public too: the `defect_chance`, and the levels `sign` and `sign_before` of the part's last two
# readings. They are NaN where there is none, as under a law without defects.
BELIEF = record(
    [
        *("defect_chance", "sign", "sign_before"),
        *("rul", "std", "age", "since_service", "days_unread", "reading"),
        *("r", "l", "e", "rr", "rl", "re", "ll", "le", "ee", "estimate", "spread"),
        *("nominal", "nominal_variance", "first_age", "luck", "told", "luck_days"),
        *("pace", "bias", "margin", "process_noise"),
    ],
    [
        *("failed", "repairs", "replacements", "has_news", "last_job", "worked"),
        *("unmeasured", "node", "back_on", "days_out", "action", "slot"),
    ],
)

# A question: an asset has this `job` today, and then none for so many `days`. The answer: its
# `risk` of failing in them, the `days_down` that are expected, and its RUL just after the job.
# A `mended` asset has no such risk, but so many `mends` are expected.
OUTLOOK = record(["days", "risk", "days_down", "mends", "rul", "std"], ["episode", "asset", "job"])

# The nodes of an asset's Markov chain, of which the last stands for being down. Public: their
# number, and the `depth` of repairs that are told apart. An asset that reads another's chain
# multiplies its days by `time`, and that other is its `leader`.
GRID = record(
    ["time", "span", "least_std", "growth", "wear_noise"],
    ["nodes", "depth", "points", "levels", "chances", "leader"],
    ("sizes", "i4", 4),
    ("axes", "f4", (4, 16)),
)
# A belief that falls between nodes is shared among them. That list is a *stencil*, and a weight of
# 0 ends it.
ENTRY = np.dtype([("node", "i4"), ("weight", "f4")])
