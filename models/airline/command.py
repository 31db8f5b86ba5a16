"""The airline model on the command line."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.airline.market import Booking
from models.airline.problem import Airline
from models.airline.simulator import ACCEPT
from relaxations import InputError, ModelCommand

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class AirlineCommand(ModelCommand):
    """An airline that accepts or refuses requests for seats.

    Parameters
    ----------
    file
        An instance in the format of Topaloglu (2009). If left out, a made-up one is used.
    seats
        The seats left on each leg, in the file's order, as in 9,4,0,7. All, if left out.
    request
        The request to answer, as from-to-class, such as 1-2-0. It is drawn if left out.
    """

    file: Path | None = None
    seats: str | None = None
    request: str | None = None

    def build(self) -> Airline:
        if self.file is not None:
            return Airline.load(self.file)
        log.info("Using the built-in made-up airline. Give --file for a published instance.")
        return Airline()

    def state(self, problem: Airline, t: int, rng: np.random.Generator) -> Booking | None:
        if self.seats is None and self.request is None:
            return None
        seats = None if self.seats is None else _numbers("--seats", self.seats, ",", "9,4,0,7")
        if self.request is None:
            return problem.booking(seats, problem.sample(t - 1, rng))
        return problem.booking(seats, tuple(_numbers("--request", self.request, "-", "1-2-0")))

    def root(self, problem: Airline, rng: np.random.Generator) -> tuple[int, Booking]:
        """A request in the first half of the horizon, with seats sold in proportion to time."""
        t = int(rng.integers(max(1, problem.horizon // 2)))
        seats = [left - left * t // problem.horizon for left in problem.market.seats.values()]
        chances = problem.market.chances[t]
        if not chances.any():
            return t, problem.booking(seats)
        asked = rng.choice(len(chances), p=chances / chances.sum())
        return t, problem.booking(seats, problem.itineraries[asked])

    def describe(self, problem: Airline, state: Booking) -> str:
        legs = zip(problem.legs, state.seats, strict=True)
        asked = "no request" if state.request is None else f"a request for {state.request}"
        return f"{asked}, with seats left: {', '.join(f'{left} on {leg}' for leg, left in legs)}"

    def advise(self, problem: Airline, state: Booking, action: str) -> str:
        if state.request is None:
            return "There is no request to answer."
        asked = f"the request for {state.request}, at {problem.market.fares[state.request]:,.2f}"
        if action == ACCEPT:
            return f"Accept {asked}."
        full = [str(leg) for leg in state.request.legs if not state.seats[problem.legs.index(leg)]]
        return f"Refuse {asked}: " + (
            f"no seat is left on {full[0]}." if full else "keep the seats."
        )


def _numbers(flag: str, text: str, separator: str, example: str) -> list[int]:
    parts = text.split(separator)
    if not all(re.fullmatch(r"\s*[0-9]{1,15}\s*", part) for part in parts):
        raise InputError(f"{flag} takes whole numbers, as in {example}, not {text!r}.")
    return [int(part) for part in parts]
