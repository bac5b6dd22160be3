"""The mathematics: the stacked system, Newton-Krylov, derivatives and bounded descent."""
