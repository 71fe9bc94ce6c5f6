"""Theorem 4: the elastic algorithm with random arrivals.

Hypotheses: those of Theorem 2, and i.i.d. arrivals. The optimum is capped by what arrives.
Claims:     throughput ≥ optimum_ε − B_4 / V, and mean (Σ (Q_l + Y_l) + Y_p) ≤ (B_4 + V B_R) / δ_4.
As printed: the optimum has no caps, which makes it false. δ_4 is not given.
"""

from dataclasses import replace

from crnopt.theorems import theorem2
from crnopt.theorems.statement import Setting, Statement


def statement(s: Setting) -> Statement:
    most = s.scenario.max_secondary_admission
    backlogged, K, sigma = theorem2.statement(s, service=most), len(s.scenario.routes), theorem2.least_reward_sum(s)
    return replace(
        backlogged,
        number=4,
        proposition=3,
        B=backlogged.B + s.mu**2 + s.N * most**2,
        delta=s.epsilon * K * sigma / (sigma + 2 * K),
        start_up=1 / 2,  # as in Theorem 3, with Y_p and a slope of 1
    )
