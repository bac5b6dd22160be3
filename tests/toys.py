"""Small models, which compile in a moment."""

import epimacro as em


class Stock(em.Model):
    keep: float = em.parameter(0.5)
    stationary_terminal = False
    default_horizon = 20

    def exogenous(self):
        return {"mu": em.Exogenous("Spending", default=0.0, bounds=(0.0, 1.0))}

    def initial(self):
        return {"k": 1.0}

    def transition(self, now):
        return {"k": self.keep * now.k + now.mu}

    def welfare(self, paths):
        return paths.k.sum() - (paths.mu**2).sum()
