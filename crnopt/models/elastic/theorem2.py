"""Theorem 2: the elastic algorithm with backlogged sources.

Hypotheses: exact scheduling and 0 < ε ≤ ε_max.
Claims:     throughput ≥ optimum_ε − B_2 / V, and mean Σ Q_l ≤ (B_2 + V B_R) / δ_2.
As printed: B_2 leaves out the admitted burst, which makes the theorem false, and δ_2 is 0 when any reward is.
"""

from crnopt.models.cognitive.instance import CognitiveInstance, PrimaryPair
from crnopt.models.cognitive.theorem import Setting, Theorem


def least_reward_sum(s: Setting) -> float:
    """σ. With no reward at all every Q_l stays empty and any value would serve."""
    return min((total for total in s.instance.reward_sums if total > 0), default=1.0)


def _burst_of(pair: PrimaryPair) -> float:
    return pair.max_admission * max(route.reward for route in pair.routes)


def _burst(instance: CognitiveInstance) -> float:
    """b: the most that a relay earns in a slot. Every pair may pay it at once."""
    return sum(map(_burst_of, instance.pairs))


def most_owed(instance: CognitiveInstance) -> float:
    """P: the most reward that a relay has earned and not yet got."""
    control = instance.spec.control
    return len(instance.routes) * control.reward_counter + control.reward_delay * _burst(instance)


def statement(s: Setting, service: float = 1.0) -> Theorem:
    """`service` is the most by which a rewarded queue can fall in a slot."""
    instance, N, burst, owed = s.instance, s.N, _burst(s.instance), most_owed(s.instance)
    primary_part = len(instance.routes) * (N + 2) / 2 if s.as_printed else sum(map(s.C, instance.pairs)) / 2
    # An error of 1 in each relay's queue moves the sources' terms of the drift by at most this.
    leverage = sum(_burst_of(pair) * max(len(route.relays) for route in pair.routes) for pair in instance.pairs)
    # L counts reward that is owed as if it were queued, and a source does not see it.
    delay = instance.spec.control.queue_delay
    staleness = leverage * (delay * (service + burst) + owed) if delay else 0.0
    return Theorem(
        name="theorem2",
        B=primary_part + N / 2 + N * burst**2 / 2 + leverage * owed + staleness,
        delta=s.epsilon * (min(route.reward for route in instance.routes) if s.as_printed else least_reward_sum(s)),
        proposition=2,
        delay_remark=7,
        excess_name="B_R",
        as_printed=s.as_printed,
    )
