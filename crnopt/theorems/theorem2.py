"""Theorem 2: the elastic algorithm with backlogged sources.

Hypotheses: exact scheduling and 0 < ε ≤ ε_max.
Claims:     throughput ≥ optimum_ε − B_2 / V, and mean Σ Q_l ≤ (B_2 + V B_R) / δ_2.
As printed: B_2 leaves out the admitted burst, which makes the theorem false, and δ_2 is 0 when any reward is.
"""

from crnopt.theorems.statement import Setting, Statement


def least_reward_sum(s: Setting) -> float:
    """σ. With no reward at all every Q_l stays empty and any value would serve."""
    return min((total for total in s.scenario._reward_sums if total > 0), default=1.0)


def statement(s: Setting, service: float = 1.0) -> Statement:
    """`service` is the most by which a rewarded queue can fall in a slot."""
    routes, control, mu, N = s.scenario.routes, s.scenario._spec.control, s.mu, s.N
    rewards = [route.reward for route in routes]
    burst = mu * max(rewards)
    primary_part = len(routes) * (N + 2) / 2 if s.as_printed else s.C / 2
    # An error of 1 in each relay's queue moves the source's term of the drift by at most this.
    leverage = burst * max(len(route.relays) for route in routes)
    # L counts reward that is owed as if it were queued, and the source does not see it.
    most_owed = len(routes) * control.reward_counter + control.reward_delay * burst
    staleness = leverage * (control.queue_delay * (service + burst) + most_owed) if control.queue_delay else 0.0
    return Statement(
        number=2,
        proposition=2,
        B=primary_part + N / 2 + N * burst**2 / 2 + leverage * most_owed + staleness,
        delta=s.epsilon * (min(rewards) if s.as_printed else least_reward_sum(s)),
        most_owed=most_owed,
    )
