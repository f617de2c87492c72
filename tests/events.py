"""An exact epidemic, event by event, with a wait and a fixed isolation. It shares no code."""

import heapq
import random

LEAVING = (0, 1 / 2.5, 1 / 3, 1 / 4, 0)
"""Of S, L, P, I and R."""


def infections(seed, people, first, r0, found_per_day, wait, stay, days):
    """Tests find the infected at one rate and nobody else, and the course goes on in isolation."""
    dice, now, total = random.Random(seed), 0.0, 0
    susceptible, isolated, cases, due = people - first, 0, [], []

    def start():
        cases.append(case := {"stage": 1, "state": "free"})
        heapq.heappush(due, (now + dice.expovariate(LEAVING[1]), dice.random(), "move", case))

    for _ in range(first):
        start()
    while cases:
        spreading = sum(c["stage"] in (2, 3) and c["state"] != "isolated" for c in cases)
        free = [c for c in cases if c["state"] == "free"]
        infecting = r0 / 7 * spreading * susceptible / (people - isolated)
        rate = infecting + found_per_day * len(free)
        soon = now + dice.expovariate(rate) if rate else float("inf")
        if (now := min(soon, due[0][0])) > days or total > people / 10:
            break
        if now == soon and dice.random() * rate < infecting:
            susceptible, total = susceptible - 1, total + 1
            start()
        elif now == soon:
            (case := dice.choice(free))["state"] = "waiting"
            heapq.heappush(due, (now + wait, dice.random(), "isolated", case))
            heapq.heappush(due, (now + wait + stay, dice.random(), "free", case))
        elif (event := heapq.heappop(due))[2] != "move":
            event[3]["state"] = event[2]
            isolated += 1 if event[2] == "isolated" else -1
        else:
            (case := event[3])["stage"] += 1
            cases = [c for c in cases if c["stage"] < 4]
            if case["stage"] < 4:
                later = now + dice.expovariate(LEAVING[case["stage"]])
                heapq.heappush(due, (later, dice.random(), "move", case))
    return total
