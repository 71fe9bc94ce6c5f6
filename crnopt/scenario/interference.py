"""Which links conflict, under the k-hop and protocol models and by the user's own list."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crnopt import _limits
from crnopt._errors import InputError, suggestion
from crnopt.scenario.geometry import cartesian, pairs_within, straight_range
from crnopt.scenario.network import Network
from crnopt.scenario.spec import InterferenceSpec

_BLOCK_ENTRIES = 2_000_000


class Link(NamedTuple):
    """`receiver` is the node that listens; for a secondary link it is a' unless the scenario names another."""

    name: str
    sender: str
    receiver: str


def _matrix(
    rows: Sequence[int] | np.ndarray, columns: Sequence[int] | np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


def _bounded_product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """left @ right, refused before it is built if it would pass the limit on conflicts."""
    limit = 2 * _limits.CONFLICTS + left.shape[0]
    work = np.minimum(left @ np.diff(right.indptr).astype(float), right.shape[1])
    if work.sum() > limit:
        # One row of `right` bounds a row of the product from below, which settles most cases at once.
        least = left.multiply(np.diff(right.indptr)).max(axis=1).sum(dtype=float)
        _limits.require_within((least - left.shape[0]) // 2, _limits.CONFLICTS, "conflicts")
        cuts = np.searchsorted(np.cumsum(work), np.arange(0, work.sum() + _BLOCK_ENTRIES, _BLOCK_ENTRIES))
        entries = -left.shape[0]
        for first, last in zip(cuts, [*cuts[1:], len(work)], strict=True):
            entries += (left[first:last] @ right).nnz
            _limits.require_within(entries // 2, _limits.CONFLICTS, "conflicts")
    return left @ right


def _explicit(spec: InterferenceSpec, network: Network, links: Sequence[Link]) -> sparse.csr_array:
    index = {link.name: number for number, link in enumerate(links)}
    known = {f"{a}->{b}" for a, b in network.arcs} | {f"{a}->{a}'" for a in network.nodes} if spec.conflicts else set()
    pairs = []
    for number, pair in enumerate(spec.conflicts):
        names = ["->".join(network.aliases.get(end.strip(), end.strip()) for end in name.split("->")) for name in pair]
        for name in names:
            if name not in known:
                raise InputError(f"interference.conflicts[{number}]: unknown link {name!r}; {suggestion(name, index)}")
        if names[0] == names[1]:
            raise InputError(f"interference.conflicts[{number}]: a link cannot conflict with itself")
        if all(name in index for name in names):  # a link that the model never uses conflicts with nothing
            pairs.append([index[name] for name in names])
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    return _matrix(first, second, (len(links), len(links)))


def conflict_matrix(
    spec: InterferenceSpec, network: Network, links: Sequence[Link], receivers: Mapping[str, str]
) -> sparse.csr_array:
    """The symmetric adjacency matrix of the conflict graph G, with an empty diagonal."""
    names = list(dict.fromkeys([*network.nodes, *(link.receiver for link in links)]))
    index = {name: number for number, name in enumerate(names)}
    square, shape = (len(names), len(names)), (len(links), len(names))
    senders = _matrix(range(len(links)), [index[link.sender] for link in links], shape)
    listeners = _matrix(range(len(links)), [index[link.receiver] for link in links], shape)
    ends = senders + listeners
    reach = ends
    if spec.model == "k-hop" and spec.k > 1:
        pairs = [*network.pairs, *((link.sender, link.receiver) for link in links), *receivers.items()]
        step = _matrix([index[a] for a, _ in pairs], [index[b] for _, b in pairs], square)
        step = (step + step.T + sparse.eye_array(len(names), dtype=bool)).tocsr()
        for _ in range(spec.k - 1):
            before, reach = reach.nnz, _bounded_product(reach, step)
            if reach.nnz == before:
                break
    conflicts = _bounded_product(reach, ends.T.tocsr())
    if spec.model == "protocol":
        used = sorted({index[end] for link in links for end in link[1:]})
        stands_for = {name: name if name in network.positions else name.removesuffix("'") for name in names}
        places = [name if name in network.nodes else stands_for[name] for name in (names[i] for i in used)]
        points = cartesian(network.positions, places, network.geographic, "the protocol model")
        radius = straight_range(spec.range or 0.0, network.geographic)
        first, second = np.array(used)[
            pairs_within(points, radius, _limits.CONFLICTS // 4, "pairs of nodes in range")
        ].T
        near = _matrix(first, second, square)
        heard = _bounded_product(_bounded_product(senders, (near + near.T).tocsr()), listeners.T.tocsr())
        conflicts = conflicts + heard + heard.T
    listed = _explicit(spec, network, links)
    conflicts = (conflicts + listed + listed.T).tocsr()
    conflicts.setdiag(False)
    conflicts.eliminate_zeros()
    conflicts.sort_indices()
    _limits.require_within(conflicts.nnz // 2, _limits.CONFLICTS, "conflicts")
    return conflicts
