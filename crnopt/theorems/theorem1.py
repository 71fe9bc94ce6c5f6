"""Theorem 1: the inelastic algorithm with backlogged sources.

Hypotheses: exact scheduling, 0 < ε ≤ ε_max, and q_M > C / ε + μ.
Claims:     utility ≥ optimum_ε − B_1 / V, and mean (Σ Q_l + U_p + Z) ≤ (B_1 + V g_M) / δ_1.
As printed: B_1 has f⁻¹(μ)² where Z's update gives f⁻¹(a_P)², and the optimum ignores A_M.
"""

import math

from crnopt._numbers import exact
from crnopt.theorems.statement import Setting, Statement


def least_buffer(s: Setting) -> float:
    """What q_M must exceed. ε is read as the decimal that was written, so that 4 / 0.05 is 80 and not a hair less."""
    return float(s.C / exact(s.epsilon) + s.mu) if s.epsilon else math.inf


def statement(s: Setting) -> Statement:
    scenario, mu, N, q = s.scenario, s.mu, s.N, s.buffer or math.nan
    x = scenario._primary_utility.inverse(mu) if s.as_printed else scenario.min_rate
    B = (mu**2 + x * x + N + N * scenario.max_secondary_admission**2 + mu * q * (N + 1)) / 2 + mu**2 * (q - mu) / q
    delta = (s.epsilon * (q - mu) - s.C) / (2 * q)
    return Statement(number=1, proposition=1, B=B, delta=delta, least_buffer=least_buffer(s))
