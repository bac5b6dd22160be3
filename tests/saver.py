"""A small model with a choice. It is not in toys.py, which tests load as a file of one model."""

import jax.numpy as jnp

import epimacro as em


class Saver(em.Model):
    """Eats a share of a stock that policy tops up, and less of it the more is to come."""

    patience: float = em.parameter(0.9, valid="(0, 1)")
    cost: float = em.parameter(4.0)
    stationary_terminal = False
    default_horizon = 7

    def exogenous(self):
        return {"mu": em.Exogenous("Gift", default=0.0, bounds=(0.0, 1.0))}

    def initial(self):
        return {"k": 1.0}

    def terminal(self, last):
        return {"worth": 1 / (1 - self.patience)}

    def unknowns(self):
        return {"share": em.Unknown(0.5, lower=0.0, upper=1.0)}

    def transition(self, now):
        return {"k": (1 - now.share) * now.k + now.mu}

    def bellman(self, own, now, later):
        return {"worth": 1 + self.patience * later.worth + now.k}

    def conditions(self, now, later):
        return {"share": now.share * (1 + self.patience * later.worth) - 1}

    def welfare(self, paths):
        return jnp.log(paths.share * paths.k).sum() - self.cost * (paths.mu**2).sum()

    def summary(self, paths, final):
        return {"left": final.k}
