"""A rule and agents that use all their freedom, at random."""

import numpy as np

from fleetbid.agents import Rule, Station, Terms, Vehicle


class Meddling(Rule):
    def start(self, run):
        self.rng = run.rng("meddling")

    def announce(self, day):
        return Terms(surcharge_per_mwh=10.0 * (day.outlook_time.hour % 5))

    def adjust(self, now, kw):
        return kw + self.rng.choice([0, 0, 0, -np.inf, 3, 1e9], len(kw))

    def adjust_all(self, step, kw):
        return step.curtail(kw) if self.rng.random() < 0.3 else kw

    def settle(self, now, kw):
        return {"fee": 0.01 * np.abs(kw).sum() * now.step_hours}


class Restless(Vehicle):
    def step(self):
        draw = self.random.random()
        self.override = draw > 0.8
        if draw < 0.002:
            self.remove()
        elif draw < 0.02:
            self.unplug()
        elif draw < 0.04:
            self.max_kw = self.random.choice([0, 2, 22])
        elif draw < 0.06 and self.plugged_in:
            self.remaining_kwh = self.random.choice([0, 5, 80])


class Haggling(Restless):
    def step(self):
        self.bid_price = self.random.choice([None, None, -20, 25, 25, 60, 1e7])
        super().step()


class OnOff(Station):
    def step(self):
        self.limit_kw = self.random.choice([np.inf, 15])

    def share(self, vehicles, asked_kw, available_kw):
        return asked_kw * (asked_kw.cumsum() <= available_kw)
