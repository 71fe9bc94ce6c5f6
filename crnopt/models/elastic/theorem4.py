"""Theorem 4: the elastic algorithm with random arrivals.

Hypotheses: those of Theorem 2, and i.i.d. arrivals. The optimum is capped by what arrives.
Claims:     throughput ≥ optimum_ε − B_4 / V, and mean (Σ (Q_l + Y_l) + Σ Y_p) ≤ (B_4 + V B_R) / δ_4.
As printed: the optimum has no caps, which makes it false. δ_4 is not given.
"""

from dataclasses import replace

from crnopt.models.cognitive.theorem import Setting, Theorem
from crnopt.models.elastic import theorem2


def statement(s: Setting) -> Theorem:
    backlogged = theorem2.statement(s, service=s.instance.max_secondary_admission)
    K, sigma = min(len(pair.routes) for pair in s.instance.pairs), theorem2.least_reward_sum(s)
    return replace(
        backlogged,
        name="theorem4",
        proposition=3,
        B=backlogged.B + s.transport_B,
        delta=s.epsilon * K * sigma / (sigma + 2 * K),
        start_up=len(s.instance.pairs) / 2,  # as in Theorem 3, with each Y_p and a slope of 1
    )
