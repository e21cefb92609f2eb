"""The paper's mathematical claims: one row for each, out of all that the theory chapters measure.

Left out are the rows that measure a claim a second time, and those that hold by construction.
"""

import math
from collections.abc import Mapping

import pandas as pd

from esqlbook.chapter import read_result

ASSUMPTION, COUNTEREXAMPLE = {"assumption": True, "counterexample": True}, {"counterexample": True}
_AT_MOST = {"pass_low": -math.inf}  # an interval that reaches below 0 is no sign that a variance is too large
# Each row, and what it has beyond the stored one.
CLAIMS: dict[str, dict[str, Mapping[str, object]]] = {
    "stability": {
        "prop-1": ASSUMPTION,
        "prop-2": {},
        "corollary-1": COUNTEREXAMPLE,
        "larger-u-faster": {},
        "prop-3": {
            "claim": "Proposition 3: if each learner's updates shrink geometrically, the fused updates vanish",
            "measure": "a late update of the fused table divided by its largest, on sequences that shrink so",
        },
        "phi-below-one": {},
    },
    "limit": {
        "prop-3-optimal": COUNTEREXAMPLE
        | {"claim": "Under the same condition, ESQL converges to the optimal values $Q^*$"},
        "prop-4": ASSUMPTION
        | {
            "claim": "Proposition 4: the learners' weights converge",
            "measure": "how far the real learner's weight swings late in a run, on two states with tied actions",
        },
        "weights-match": {"claim": "The learned weights match the formula of Proposition 4"},
        "weights-non-monotonic": {
            "measure": "changes of direction in the exact weights of mimo-interference, at 576 states"
        },
        "real-weight-peaks": {},
    },
    "bias-variance": {
        "prop-5-unbiased": ASSUMPTION,
        "prop-5-strict": ASSUMPTION
        | {
            "claim": "Proposition 5: with independent errors, fusing bounds the variance",
            "measure": "variance over the strict bound at $u = 0.999$, with weights that follow synthetic errors",
        },
        "prop-5-none": {},
        "corollary-2": {},
        "larger-u-less-reliance": {},
        "errors-normal": {"claim": "Each learner's error is close to normal, whatever its mean"},
        "variance-under-bounds": _AT_MOST,
        "modest-bound-applies": {},
        "variance-to-zero": _AT_MOST,
        "independent-successive": {},
        "independent-near-orders": {},
    },
}


def theory_claims(chapter: str) -> pd.DataFrame:
    """The rows of one chapter, from its stored result."""
    rows = read_result(f"{chapter}-claims").set_index("id")
    if "independent-in-time" in rows.index:  # the paper's own measure stands beside ours
        beside = ["condition", "conditional_value", "conditional_low", "conditional_high"]
        averaged = rows.loc["independent-in-time", ["value", "low", "high"]]
        rows.loc["independent-successive", beside] = ["all pairs of times are averaged, as in the paper", *averaged]
    return pd.DataFrame({"id": name, **rows.loc[name], **flags} for name, flags in CLAIMS[chapter].items())
