"""The divided differences in an integrand, and the lower ones into which each splits."""

import math
from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array

MOST_TERMS = 100_000


class Terms(NamedTuple):
    """Highest order first. Layer 2's bands are numbered after layer 1's."""

    bands: Array
    size: Array
    children: Array
    """The term without its i-th band, or −1 if there is none or that band came before."""
    leading: int
    """How many terms the integrand itself has."""
    triples: Array
    """The rank of (a, b, c), sorted, among layer 1's triples."""


def count_terms(n1: int, n2: int, spins: tuple[int, int]) -> int:
    return math.comb(n1 + spins[0], spins[0] + 1) * math.comb(n2 + spins[1], spins[1] + 1)


@lru_cache(maxsize=16)
def terms_of(n1: int, n2: int, spins: tuple[int, int]) -> Terms:
    firsts = list(combinations_with_replacement(range(n1), spins[0] + 1))
    seconds = combinations_with_replacement(range(n1, n1 + n2), spins[1] + 1)
    terms = [a + b for a, b in product(firsts, seconds)]
    leading = len(terms)
    rank: dict[tuple[int, ...], int] = {}
    children = []
    for term in terms:  # grows as it goes, an order at a time
        row = [-1] * 4
        for i, band in enumerate(term):
            if term[0] != term[-1] and band not in term[:i]:
                child = term[:i] + term[i + 1 :]
                if child not in rank:
                    rank[child] = len(terms)
                    terms.append(child)
                row[i] = rank[child]
        children.append(row)
    triples = np.zeros((n1, n1, n1) if spins[0] == 2 else (0, 0, 0), np.int64)
    first_rank = {bands: i for i, bands in enumerate(firsts)}
    for index in np.ndindex(triples.shape):
        triples[index] = first_rank[tuple(sorted(index))]
    bands = np.array([term + (0,) * (4 - len(term)) for term in terms])
    return Terms(bands, np.array(list(map(len, terms))), np.array(children), leading, triples)
