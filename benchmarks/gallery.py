"""Every problem with a known value, fitted and certified with default settings.

It prints the table of docs/gallery.md. Name the first letters of some problems to run only those.
"""

import inspect
import sys

from brazil import Brazil
from inventory_judge import InventoryJudge
from measuring import DATA, cpu, example, rounded

from models.airline import Airline
from models.inventory import Inventory
from models.rideshare import City, RideShare
from relaxations import StageProblem, fit

SEED, PATHS = 1, 200
EARLIER_INFLOWS = (39717.5640, 6632.5141, 15897.1830, 2525.2938)


def written(module, name, *arguments):
    return lambda: getattr(example(module), name)(*arguments)


def read(path, load, *arguments):
    """A problem from the public data, or None where that is absent."""
    return lambda: load(DATA / path, *arguments) if (DATA / path).exists() else None


def file(name):
    return read(f"sof/{name}", StageProblem.load)


# The problem, and its known value or the range that is known to hold it.
GALLERY = {
    "Shop (Puterman)": (written("shop", "Shop"), 67 / 16),
    "Battery": (written("battery", "Battery"), 53.096),
    "Bermudan put": (written("bermudan_put", "Put"), 4.4778),
    "Max-call, 2 assets": (written("max_call", "MaxCall", 2), 13.902),
    "Max-call, 2 assets, batch form": (written("max_call", "BatchMaxCall", 2), 13.902),
    "Max-call, 5 assets": (written("max_call", "MaxCall", 5), (26.14, 26.17)),
    "Max-call, 5 assets, batch form": (written("max_call", "BatchMaxCall", 5), (26.14, 26.17)),
    "Lost sales, lead 2": (written("lost_sales", "LostSales", 2), 205.32729),
    "Lost sales, lead 4": (written("lost_sales", "LostSales", 4), 247.22327),
    "FrozenLake": (written("frozen_lake", "FrozenLake"), 0.74419),
    "Perishable, lead 1": (written("perishable", "Perishable", 1), 1542.6981),
    "Perishable, lead 2, batch form": (written("perishable", "BatchPerishable", 2), 1576.9120),
    "Dual sourcing": (written("dual_sourcing", "DualSourcing"), 20.612232),
    "Perpetual put": (
        written("perpetual_put", "PerpetualPut"),
        lambda _: example("perpetual_put").closed_form(),
    ),
    "Ride-share, Austin D15": (
        read("cities/austin.json", lambda path: RideShare(City.load(path), "D15")),
        72.624963,
    ),
    "Machines": (written("machines", "Machines"), None),
    "Endless machines, 4": (written("endless_machines", "EndlessMachines", 4, 1), 1610.1104),
    "Assortment": (written("assortment", "Assortment"), None),
    "Inventory": (Inventory, lambda one: InventoryJudge(one).state_value(0, one.initial_state(0))),
    "Airline 200_4_1.0_4.0": (read("nrm/rm_200_4_1.0_4.0.txt", Airline.load), None),
    "Reservoir": (written("reservoir", "Reservoir"), 8333.33),
    "Air conditioners": (written("air_conditioners", "AirConditioners"), 62_500),
    "Financial planning": (written("financial_planning", "FinancialPlanning"), 1.514),
    "Lot sizing": (written("lot_sizing", "LotSizing"), 531.172),
    "Four lots": (written("many_lots", "ManyLots"), 1652.684),
    "Capacity expansion": (written("capacity_expansion", "CapacityExpansion"), 6169.61),
    "news_vendor": (file("news_vendor.sof.json"), 5),
    "electric": (file("electric.sof.json"), 381.8533),
    "sldp_example_two_2": (file("sldp_example_two_2.sof.json.gz"), -57),
    "sldp_example_two_6": (file("sldp_example_two_6.sof.json.gz"), -61.2222),
    "Brazil, 3 months": (read("hydro", Brazil, 3, EARLIER_INFLOWS), 782_309),
    "Brazil, 12 months": (read("hydro", Brazil), None),
    "user_0001": (file("user_0001.sof.json.gz"), None),
}


def lines_of(problem):
    """Those of its own classes that are not blank. A file or a built-in model has none."""
    kinds = type(problem).__mro__
    if kinds[0].__module__.startswith(("relaxations", "models")):
        return "-"
    own = [
        kind for kind in kinds if not kind.__module__.startswith(("relaxations", "abc", "built"))
    ]
    return sum(bool(line.strip()) for kind in own for line in inspect.getsourcelines(kind)[0])


def row(name, problem, known):
    seconds, proof = cpu(lambda: fit(problem, SEED).certify(PATHS))
    known = known(problem) if callable(known) else known
    ends = () if known is None else known if isinstance(known, tuple) else (known,)
    share = 100 / abs(proof.bound.mean)
    mean, high = (rounded(share * x, 2) for x in (proof.gap.mean, proof.gap.high))
    gap = "0" if proof.gap.exact else f"{mean} (to {high})"
    value = " to ".join(rounded(end, 6) for end in ends) or "-"
    estimates = (one.brief().replace(" (on every path)", "") for one in (proof.policy, proof.bound))
    return name, lines_of(problem), value, *estimates, gap, rounded(seconds, 2)


if __name__ == "__main__":
    warm_ups = (GALLERY[name][0] for name in ("Shop (Puterman)", "Machines", "Reservoir"))
    for make in (*warm_ups, RideShare, Inventory, Airline):
        fit(make(), 0).certify(5)  # Loads the solvers and the compiled code.
    print(
        "| Problem | Lines | Known value | Policy | Bound | Gap, % | Seconds |",
        "|---" * 7 + "|",
        sep="\n",
    )
    for name, (make, known) in GALLERY.items():
        if name.startswith(tuple(sys.argv[1:]) or "") and (problem := make()):
            print("|", " | ".join(map(str, row(name, problem, known))), "|", flush=True)
