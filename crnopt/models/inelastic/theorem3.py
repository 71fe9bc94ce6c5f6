"""Theorem 3: the inelastic algorithm with random arrivals.

Hypotheses: those of Theorem 1, and i.i.d. arrivals. The optimum is capped by what arrives.
Claims:     utility ≥ optimum_ε − B_3 / V, and mean (Σ (Q_l + Y_l) + Σ (U_p + Y_p + Z)) ≤ (B_3 + V g_M) / δ_3.
As printed: the optimum has no caps and g_M is built on g(A_l) for g(u_l); each makes it false. δ_3 is not given.
"""

import math
from dataclasses import replace

from crnopt.models.cognitive.theorem import Setting, Theorem
from crnopt.models.inelastic import theorem1


def statement(s: Setting) -> Theorem:
    backlogged, q = theorem1.statement(s), s.buffer or math.nan
    pairs = [(pair.max_admission, s.C(pair)) for pair in s.instance.pairs]
    return replace(
        backlogged,
        name="theorem3",
        B=backlogged.B + s.transport_B,
        delta=min((2 * s.epsilon * (q - mu) - C) / (2 * (3 * q - 2 * mu)) for mu, C in pairs),
        conditions=(theorem1.condition("theorem3", s),),
        # Admissions lag u_l by Y_l(T), which costs at most g′(0) Y_l(T) and is repaid by Y_l(T)² / 2V in L(T).
        start_up=sum(float(utility.slope(0.0)) ** 2 for utility in s.instance.utilities) / 2,
    )
