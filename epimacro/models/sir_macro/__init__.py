"""The SIR-macro model of Eichenbaum, Rebelo and Trabandt (2021) and Li (2021)."""
