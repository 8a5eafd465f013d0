"""Seeded models with signals, each also written without: with an ordinary event for every value of the signal."""

import numpy as np

import sojourn as sj


def random_pair(seed, *, ending=False, clock="continuous"):
    """Costs are small whole numbers, so ties, free loops and several gains are common. `ending` suits `Total`."""
    return tuple(
        _random_model(np.random.default_rng(seed), written_out, ending, clock) for written_out in (False, True)
    )


def _random_model(random, written_out, ending, clock):
    model = sj.Model(maximize=bool(random.integers(2)), clock=clock)
    x, y = model.var("x", max=int(random.integers(1, 9))), model.var("y", max=int(random.integers(0, 3)))
    shape = x.max + 1, y.max + 1
    lowest = 0 if ending else -2

    def by_state(low, high):
        return sj.lookup(random.integers(low, high, shape), x, y)

    def move():
        steps = {x: int(random.integers(-1, 2)), y: int(random.integers(-1, 2))}
        return {"step": steps} if random.random() < 0.7 else {"to": {x: by_state(0, shape[0])}}

    def add_signal_event(owner, name):
        bins = int(random.choice([1, 2, 3, 7, 20]))
        probabilities = random.dirichlet(np.ones(bins)) if random.random() < 0.5 else np.full(bins, 1 / bins)
        rate = by_state(0, 3) / 16
        choices = []
        for _ in range(random.integers(1, 5)):
            slope = random.integers(-2, 3) * np.arange(bins)
            table = [0 * slope, slope - slope.min(), random.integers(lowest, 4, bins)][random.integers(3)]
            choices.append((table, by_state(lowest, 2), {**move(), "when": by_state(0, 6) > 0}))
        if written_out:
            for place, probability in enumerate(probabilities):
                event = owner.event(f"{name} {place}", rate=probability * rate)
                for number, (table, own, effect) in enumerate(choices):
                    event.choice(f"c{number}", cost=own + table[place], **effect)
            return
        event = owner.event(name, rate=rate)
        signal = event.signal("z", (np.arange(bins), probabilities))
        for number, (table, own, effect) in enumerate(choices):
            event.choice(f"c{number}", cost=own + sj.lookup(table, signal), **effect)

    model.cost(by_state(0, 3) * by_state(0, 2) / 8)
    for number in range(random.integers(0, 3)):
        model.event(f"plain {number}", rate=by_state(0, 3) / 16, **move())
    for number in range(random.integers(1, 3)):
        add_signal_event(model, f"free {number}")
    if random.random() < 0.5:
        control = model.control("control")
        for number in range(2):
            option = control.option(f"option {number}")
            option.cost(by_state(0, 2) / 8)
            add_signal_event(option, "shared")
    return model


def selling(distribution, bins=4096, *, search_cost=0.02, wait_first=False):
    """Offers come at rate 1, until one is accepted."""
    model = sj.Model(maximize=True)
    sold = model.var("sold", max=1)
    model.cost(search_cost * (1 - sold))
    offer = model.event("offer", rate=1, when=sold == 0)
    price = offer.signal("price", distribution, bins)
    if wait_first:
        offer.choice("wait")
    offer.choice("accept", step={sold: +1}, reward=price)
    if not wait_first:
        offer.choice("wait")
    return model


def tolls(distribution, bins=4096, *, room=12, load=1.3, clock="continuous"):
    """A queue that admits an arrival if the fee that it offers is worth the congestion."""
    model = sj.Model(maximize=True, clock=clock)
    jobs = model.var("jobs", max=room)
    model.cost(0.02 * jobs)
    model.event("service", rate=0.4, step={jobs: -1})
    arrival = model.event("arrival", rate=0.4 * load)
    fee = arrival.signal("fee", distribution, bins)
    arrival.choice("admit", step={jobs: +1}, reward=fee)
    arrival.choice("reject")
    return model


def toll_gain(admitted, income, *, load=1.3):
    """The birth-death chain of `tolls`, given by state the chance of admission and the mean fee that is taken."""
    weights = np.append(1, np.cumprod(load * np.asarray(admitted)))
    return np.average(0.4 * load * np.append(income, 0) - 0.02 * np.arange(len(weights)), weights=weights)
