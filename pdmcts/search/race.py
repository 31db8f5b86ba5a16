"""Ranking a node's actions by paired returns, with no credit for being the luckiest of many.

Actions are known here by their places, and every number is a score.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

# An action's variance counts its siblings' as so many samples. A few returns often agree by chance.
PRIOR_SAMPLES = 2
# An action races while it is within so many standard errors of the leader. It may come back, so
# this can be low. The one to beat stays in for longer, since harm comes from misjudging it.
_IN_THE_RACE, _HELD_IN_THE_RACE = 2.5, 4.0
_ALIKE = 3.0  # Errors from the leader. Worse actions say nothing of how the good ones differ.
_GROWTH = 8  # A round adds an eighth to the samples, so ranking costs little beside sampling.


class Pairs(NamedTuple):
    """One action's lead on another over `size` shared scenarios, and the differences' squares."""

    size: int
    lead: float
    squares: float

    @classmethod
    def of(cls, returns: Sequence[float], others: Sequence[float]) -> Self:
        size = min(len(returns), len(others))
        returns, others = returns[:size], others[:size]
        lead = (sum(returns) - sum(others)) / size
        return cls(size, lead, max(math.dist(returns, others) ** 2 - size * lead**2, 0.0))

    def plus(self, other: "Pairs") -> "Pairs":
        apart, share = other.lead - self.lead, other.size / (self.size + other.size)
        squares = self.squares + other.squares + apart**2 * self.size * share
        return Pairs(self.size + other.size, self.lead + apart * share, squares)


class Race:
    """Each action's `leads` on a common mark, and the `variances` of its own part of the error."""

    def __init__(self, leads: list[float], variances: list[float], held: int) -> None:
        self.leads, self.variances, self.held = leads, variances, held
        self.leader = max(range(len(leads)), key=leads.__getitem__)
        self._verdicts: dict[float, int] = {}

    @classmethod
    def paired(cls, pairs: Sequence[Pairs], mark: int, variance: float, held: int) -> Self:
        """From each action's pairs with the `mark`. `variance` is that of one unpaired return."""
        others = [one for place, one in enumerate(pairs) if place != mark]
        # Until the pairs show that luck is shared, it is not taken to be.
        freedom = 1 + sum(one.size - 1 for one in others)
        prior = PRIOR_SAMPLES * (2 * variance + sum(one.squares for one in others)) / freedom
        apart = [(o.squares + prior) / (o.size - 1 + PRIOR_SAMPLES) / o.size for o in others]
        own = min(apart, default=0.0) / 2
        variances = [one - own if own < math.inf else own for one in apart]
        variances.insert(mark, own)
        return cls([one.lead for one in pairs], variances, held)

    def error(self, one: int, other: int) -> float:
        """The standard error of the difference between two actions."""
        return math.sqrt(self.variances[one] + self.variances[other])

    def _is_within(self, place: int, errors: float) -> bool:
        behind = self.leads[self.leader] - self.leads[place]
        return place == self.leader or behind < errors * self.error(place, self.leader)

    @cached_property
    def contenders(self) -> frozenset[int]:
        """The actions that more samples could show to be the best. None, if one already is."""
        places = frozenset(
            place
            for place in range(len(self.leads))
            if self._is_within(place, _HELD_IN_THE_RACE if place == self.held else _IN_THE_RACE)
        )
        return places if len(places) > 1 else frozenset()

    def round(self, samples: Sequence[int]) -> list[int]:
        """Whom to sample, from last to first. One that has fallen behind doubles its samples."""
        if not self.contenders:
            return []
        most = max(samples[place] for place in self.contenders)
        target = most + max(1, most // _GROWTH, len(self.leads) // (2 * len(self.contenders)))
        turns = [
            (size, place)
            for place in self.contenders
            for size in range(samples[place], min(target, 2 * samples[place]))
        ]
        return [place for _, place in sorted(turns, reverse=True)]

    @cached_property
    def beliefs(self) -> dict[int, tuple[float, float]]:
        """The posterior mean and deviation of the better rivals' leads on the held action.

        The best of many noisy leads is mostly luck. So each is shrunk toward their mean, by as much
        as noise explains their spread: DerSimonian and Laird's (1986) model of random effects.
        """
        held, base = self.held, self.leads[self.held]
        rivals = [n for n in range(len(self.leads)) if n != held and self._is_within(n, _ALIKE)]
        leads = [self.leads[n] - base for n in rivals]
        noises = [self.variances[n] for n in rivals]
        if len(rivals) > 2 and 0 < min(noises) <= max(noises) < math.inf:
            leads, noises = _shrunk(leads, noises)
        return {
            n: (lead, math.sqrt(noise + self.variances[held]))
            for n, lead, noise in zip(rivals, leads, noises, strict=True)
        }

    def verdict(self, errors: float) -> int:
        """The held action, unless another is believed to lead it by so many deviations."""
        if errors not in self._verdicts:
            margins = {self.held: 0.0}
            if self.leader != self.held:
                margins |= {n: lead - errors * doubt for n, (lead, doubt) in self.beliefs.items()}
            self._verdicts[errors] = max(margins, key=margins.__getitem__)
        return self._verdicts[errors]


def _shrunk(leads: list[float], noises: list[float]) -> tuple[list[float], list[float]]:
    """Posterior means and variances, under a normal prior that is fitted to the leads."""
    weights, freedom = [min(noises) / noise for noise in noises], len(leads) - 1
    total = sum(weights)
    centre = math.fsum(map(float.__mul__, weights, leads)) / total
    spread = sum((lead - centre) ** 2 / noise for lead, noise in zip(leads, noises, strict=True))
    # One deviation of the statistic is added, or the prior would often claim that all are equal.
    excess = max(spread - freedom, 0.0) + math.sqrt(2 * freedom)
    prior = excess * min(noises) / max(total - sum(w * w for w in weights) / total, 1e-9)
    trusts = [prior / (prior + noise) for noise in noises]
    centre, doubt = math.fsum(map(float.__mul__, trusts, leads)) / sum(trusts), prior / sum(trusts)
    return (
        [centre + trust * (lead - centre) for trust, lead in zip(trusts, leads, strict=True)],
        [t * noise + (1 - t) ** 2 * doubt for t, noise in zip(trusts, noises, strict=True)],
    )
