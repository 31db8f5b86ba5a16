"""Ranking a node's actions by paired returns, with no credit for being the luckiest of many.

Actions are known here by their places, and every number is a score.
"""

import math
import operator
from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple, Self

# An action's variance counts its siblings' as so many samples. A few returns often agree by chance.
PRIOR_SAMPLES = 2
# An action races while it is within so many standard errors of the leader: 1.5 dropped the best
# too often. The one to beat stays in for longer, since harm comes from misjudging it.
_IN_THE_RACE, _HELD_IN_THE_RACE = 2.5, 4.0
# Of many contenders a round takes the most hopeful third, by their leads plus so many errors.
_FIELD, _HOPE = 3, 2.0
_ALIKE = 3.0  # Errors from the leader. Worse actions say nothing of how the good ones differ.
_FEW = 2  # So few actions say nothing of a prior (Stein, 1956).
_SURPRISE = 4  # A variance seldom grows by this factor with more samples, unless by a rare event.
_OUT_OF_SCALE = 1e6  # Of a variance. A forbidding cost of 1e9 says nothing of the others' noise.
_GROWTH = 8  # A round adds an eighth to the samples, so ranking costs little beside sampling.


def variance_of(returns: Sequence[float]) -> float:
    return math.dist(returns, [sum(returns) / len(returns)] * len(returns)) ** 2 / len(returns)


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

    def doubted(self, others: Sequence[float], variance: float) -> "Pairs":
        """With room for what the other action met only later, when its returns had this `variance`.

        Those later returns count as shared luck. A rare loss among them may be its own.
        """
        if self.size == len(others):
            return self
        unseen = variance - _SURPRISE * variance_of(others[: self.size])
        return self._replace(squares=self.squares + self.size * max(unseen, 0.0))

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
    def paired(
        cls, pairs: Sequence[Pairs], mark: int, variance: float, held: int, own: float = math.inf
    ) -> Self:
        """From each action's pairs with the `mark`.

        `variance` is that of one unpaired return of any action, and `own` that of the mark's.
        """
        others = [one for place, one in enumerate(pairs) if place != mark]
        scales = [one.lead**2 + one.squares / one.size for one in others]
        usual = _OUT_OF_SCALE * max(own, min(filter(None, scales), default=0.0))
        pool = [one for one, scale in zip(others, scales, strict=True) if scale <= usual]
        # Until the pairs show that luck is shared, it is not taken to be.
        unpaired = 2 * (variance if len(pool) == len(others) else own)
        freedom = 1 + sum(one.size - 1 for one in pool)
        prior = PRIOR_SAMPLES * (unpaired + sum(one.squares for one in pool)) / freedom
        apart = [(o.squares + prior) / (o.size - 1 + PRIOR_SAMPLES) / o.size for o in others]
        for place, one in enumerate(others):
            if one.lead > 0:  # A newcomer's few samples may flatter it, and it soon catches up.
                apart[place] *= max(1.0, pairs[mark].size / (2 * one.size))
        shared = min(apart, default=0.0) / 2  # The mark's part of every error.
        variances = [one - shared if shared < math.inf else shared for one in apart]
        variances.insert(mark, shared)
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

    def _hope(self, place: int) -> float:
        return self.leads[place] + _HOPE * math.sqrt(self.variances[place])

    def round(self, samples: Sequence[int]) -> list[int]:
        """Whom to sample, from last to first. One that has fallen behind doubles its samples.

        The held action always keeps up with half of them, as it may have a rare gain to show.
        """
        rivals = sorted(self.contenders - {self.held}, key=self._hope, reverse=True)
        field = {*rivals[: max(_FIELD, len(rivals) // _FIELD)], *self.contenders & {self.held}}
        most = max(samples[place] for place in field or [self.leader])
        step = max(1, most // _GROWTH, len(self.leads) // (2 * len(field) or 1))
        targets = {self.held: most // 2} | dict.fromkeys(field, most + step)
        turns = [
            (size, place)
            for place, target in targets.items()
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
        can_be_fitted = len(rivals) > _FEW and 0 < min(noises) <= max(noises) < math.inf
        beliefs = _shrunk(leads, noises) if can_be_fitted else zip(leads, noises, strict=True)
        return {
            n: (lead, math.sqrt(noise + self.variances[held]))
            for n, (lead, noise) in zip(rivals, beliefs, strict=True)
        }

    def verdict(self, errors: float) -> int:
        """The held action, unless another is believed to lead it by so many deviations."""
        if errors not in self._verdicts:
            margins = {self.held: 0.0}
            if self.leader != self.held:
                margins |= {n: lead - errors * doubt for n, (lead, doubt) in self.beliefs.items()}
            self._verdicts[errors] = max(margins, key=margins.__getitem__)
        return self._verdicts[errors]


def _shrunk(leads: list[float], noises: list[float]) -> list[tuple[float, float]]:
    """Posterior means and variances, under a normal prior that is fitted to the leads."""
    weights, freedom = [min(noises) / noise for noise in noises], len(leads) - 1
    total = sum(weights)
    centre = sum(map(operator.mul, weights, leads)) / total
    spread = sum((lead - centre) ** 2 / noise for lead, noise in zip(leads, noises, strict=True))
    # One deviation of the statistic is added, or the prior would often claim that all are equal.
    excess = max(spread - freedom, 0.0) + math.sqrt(2 * freedom)
    prior = excess * min(noises) / max(total - sum(w * w for w in weights) / total, 1e-9)
    trusts = [prior / (prior + noise) for noise in noises]
    centre, doubt = sum(map(operator.mul, trusts, leads)) / sum(trusts), prior / sum(trusts)
    # A normal prior would flatten the one action that truly stands out. So none is shrunk by more
    # than luck gives the best of so many (Efron and Morris, 1972).
    luck, beliefs = NormalDist().inv_cdf(len(leads) / (len(leads) + 1)), []
    for trust, lead, noise in zip(trusts, leads, noises, strict=True):
        mean, variance = centre + trust * (lead - centre), trust * noise + (1 - trust) ** 2 * doubt
        limit = lead - luck * math.sqrt(noise)
        is_flattened = limit - math.sqrt(noise) > mean - math.sqrt(variance)
        beliefs.append((limit, noise) if is_flattened else (mean, variance))
    return beliefs
