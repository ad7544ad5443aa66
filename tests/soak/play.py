"""One system's part of a soak: rounds under several faults at once, and a rest now and then."""

import random
import time
from collections import Counter

from tests.soak.checks import check_flat
from tests.soak.faults import FAULTS
from tests.soak.system import ELDER

_MOST_AT_ONCE = 12
_MOST_ROUNDS_TO_A_REST = 20
_ROUND_SECONDS = 0.25
# In the rest of the time the server stays up, so that a leak can show.
_PART_WITH_RESTARTS = 0.4
# Before so many, a process is still meeting code and buffers for the first time.
_FAULTS_TO_JUDGE_MEMORY = 1000


def play(system, seed, goal, say):
    """Returns how often each fault struck, and the growth of each long-lived process.

    The seed fixes each round's demands and faults, whatever struck before. Their timing is the
    machine's, so a replay is a second try at the same failure, and no proof that it is gone.
    """
    struck, usages = Counter(), {"server": [], ELDER: []}
    expected = goal * 2 // _MOST_AT_ONCE
    to_a_rest = max(1, min(_MOST_ROUNDS_TO_A_REST, expected // 6))
    number = 0
    while struck.total() < goal:
        for step in range(to_a_rest):
            number += 1
            restarts = number <= expected * _PART_WITH_RESTARTS
            allowed = {
                None: True,
                "restarts": restarts,
                "nothing promised": restarts and step == 0,
                "multicast": system.channel == "multicast",
                "names": not system.kind.fixed_names,
            }
            faults = [fault for fault in FAULTS if allowed[fault.needs]]
            struck += _round(system, f"{seed} {number}", faults)
        system.rest()
        if not restarts or struck.total() >= goal:
            usages["server"].append(system.server.usage())
            usages[ELDER].append(system.clients[ELDER].usage())
        say(f"{struck.total():,} of {goal:,} faults in {number:,} rounds")
    judged = goal >= _FAULTS_TO_JUDGE_MEMORY
    return struck, {
        name: (each[-1][0], check_flat(name, each) if judged else None)
        for name, each in usages.items()
    }


def _round(system, seed, faults):
    chance = random.Random(seed)
    count = chance.randint(3, _MOST_AT_ONCE)
    chosen = chance.choices(faults, [fault.weight for fault in faults], k=count)
    # Losing the state loses what was promised, so it comes before anything is.
    chosen.sort(key=lambda fault: fault.needs != "nothing promised")
    first = sum(fault.needs == "nothing promised" for fault in chosen)
    order_at, names = chance.randint(first, count), sorted(system.files)
    demands = {
        client: chance.sample(names, chance.choice((1, 1, 1, 2, 3)))
        for client in system.caches
        if chance.random() < 0.9
    }
    singles = [(chance.choice(list(system.caches)), chance.choice(names)) for _ in range(2)]
    for program in (system.server, *system.clients.values()):
        program.remark(f"round {seed}: {', '.join(fault.name for fault in chosen)}")

    lasting, ordered = [], None
    for place, fault in enumerate([*chosen, None]):
        if place == order_at:
            ordered = system.order(demands)
            for single in singles[: chance.randrange(3)]:
                system.ask(*single)
        if fault is not None:
            time.sleep(chance.uniform(0, 0.01) * (place >= order_at))
            lasting.append((fault, fault.strike(system, random.Random(f"{seed} {place}"))))
            next(lasting[-1][1])
    if ordered:
        system.call(ordered, wait=True, timeout=_ROUND_SECONDS)

    struck = Counter()
    for fault, strike in lasting:
        try:
            next(strike)
        except StopIteration as end:
            struck[fault.name] += end.value is not False
    system.revive()
    system.check_folders()
    return struck
