"""Each packet's time in the network, under first in, first out. Queues are linked lists in one pool."""

from typing import NamedTuple

import numpy as np

from crnopt._jit import inlined, kernel

BORN, COUNT, NEXT = range(3)  # the pool's columns; packets admitted together share an entry
SPARE, SPARE_COUNT, FOLLOWING, LONGEST = range(4)  # the entries of `books`
_BINS_A_DOUBLING = 1024  # delays below twice this are counted exactly, and longer ones to 0.1%
MOST_ENTRIES = 2**23

Distribution = tuple[np.ndarray, np.ndarray]  # the delays seen, each bin by its lower edge, and how many had each


class Packets(NamedTuple):
    pool: np.ndarray
    heads: np.ndarray
    tails: np.ndarray
    books: np.ndarray
    histogram: np.ndarray


def make_packets(backlogs: np.ndarray) -> Packets:
    """Packets that are there at the start count as admitted in slot −1."""
    heads = np.where(backlogs > 0, np.arange(len(backlogs)), -1)
    pool = np.column_stack([np.full(len(heads), -1), backlogs, np.full(len(heads), -1)]).astype(np.int64)
    return grown(Packets(pool, heads, heads.copy(), np.array([-1, 0, 1, 0]), np.zeros(45 * _BINS_A_DOUBLING, np.int64)))


def grown(packets: Packets) -> Packets:
    """With a larger pool, or no longer following packets once the pool is at its limit."""
    size = len(packets.pool)
    if size >= MOST_ENTRIES:
        packets.books[FOLLOWING] = 0
        return packets._replace(pool=packets.pool[:1].copy())
    pool = np.zeros((min(max(2 * size, size + 1024), MOST_ENTRIES), 3), np.int64)
    pool[:size] = packets.pool
    pool[size:, NEXT] = np.arange(size + 1, len(pool) + 1)
    pool[-1, NEXT] = packets.books[SPARE]
    packets.books[SPARE] = size
    packets.books[SPARE_COUNT] += len(pool) - size
    return packets._replace(pool=pool)


@inlined
def join(packets: Packets, queue: int, born: int, count: int) -> None:
    pool, books = packets.pool, packets.books
    entry = np.uint64(books[SPARE])
    books[SPARE] = pool[entry, NEXT]
    books[SPARE_COUNT] -= 1
    pool[entry, BORN], pool[entry, COUNT], pool[entry, NEXT] = born, count, -1
    if packets.heads[queue] < 0:
        packets.heads[queue] = entry
    else:
        pool[np.uint64(packets.tails[queue]), NEXT] = entry
    packets.tails[queue] = entry


@inlined
def leave(packets: Packets, queue: int) -> int:
    """Take the queue's oldest packet, and return the slot in which it was admitted."""
    pool, books = packets.pool, packets.books
    entry = np.uint64(packets.heads[queue])
    pool[entry, COUNT] -= 1
    if pool[entry, COUNT] == 0:
        packets.heads[queue] = pool[entry, NEXT]
        pool[entry, NEXT] = books[SPARE]
        books[SPARE] = entry
        books[SPARE_COUNT] += 1
    return pool[entry, BORN]


@inlined
def count_delay(packets: Packets, delay: int) -> None:
    packets.books[LONGEST] = max(packets.books[LONGEST], delay)
    doublings = 0
    while delay >= 2 * _BINS_A_DOUBLING:
        delay >>= 1
        doublings += 1
    packets.histogram[np.uint64(doublings * _BINS_A_DOUBLING + delay)] += 1


def delay_distribution(histogram: np.ndarray) -> Distribution:
    bins = np.flatnonzero(histogram)
    doublings = np.maximum(bins // _BINS_A_DOUBLING - 1, 0)
    return (bins - doublings * _BINS_A_DOUBLING) << doublings, histogram[bins]


@kernel
def add_waiting_times(packets: Packets, slots: int, source_of: np.ndarray, totals: np.ndarray) -> None:
    """Add to each source's total the slots that its packets still in the network have spent there."""
    for queue in range(source_of.size):
        entry = packets.heads[queue]
        while entry >= 0:
            totals[source_of[queue]] += packets.pool[entry, COUNT] * (slots - 1.0 - packets.pool[entry, BORN])
            entry = packets.pool[entry, NEXT]
