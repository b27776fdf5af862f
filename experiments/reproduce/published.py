"""The figures of Tam, Hung, Binh and Vinh (Applied Soft Computing, 2021). A pair is (small, large)."""

Pair = tuple[float, float]
_ALL = dict.fromkeys(("moead", "nsga2", "spea2", "mode"), (50, 50))

COVERAGE_DIFFERENCE = {"moead": (1.0, 1.0), "nsga2": (0.99, 1.0), "spea2": (1.0, 1.0), "mode": (1.0, 1.0)}
SPREAD = {
    "moead-ls": (0.13, 0.12),
    "moead": (0.17, 0.22),
    "nsga2": (0.18, 0.17),
    "spea2": (0.17, 0.19),
    "mode": (0.24, 0.19),
}
HYPERVOLUME_WINS = _ALL
FRONT_SIZE = {
    "moead-ls": (10.5, 21.0),
    "moead": (7.1, 9.3),
    "nsga2": (6.4, 11.9),
    "spea2": (6.5, 10.8),
    "mode": (3.2, 3.7),
}
HYPERVOLUME = {
    "moead-ls": (0.7320, 0.7076),
    "nsga2": (0.6231, 0.5367),
    "spea2": (0.6268, 0.5263),
    "mode": (0.5420, 0.4796),
}
HYPERVOLUME_DEVIATION = {
    "moead-ls": (0.0708, 0.2089),
    "nsga2": (0.0531, 0.1543),
    "spea2": (0.0539, 0.1528),
    "mode": (0.0492, 0.1432),
}
MEAN_RANK = {"moead-ls": (4.0, 4.0), "nsga2": (2.30, 2.98), "spea2": (2.70, 2.02), "mode": (1.0, 1.0)}
CHI_SQUARED = (137.40, 148.824)
POSITIVE_RANKS = dict.fromkeys(("nsga2", "spea2", "mode"), (50, 50))
WILCOXON_Z = dict.fromkeys(POSITIVE_RANKS, (-6.514, -6.514))
CONVERGENCE = {
    "moead-ls": (0.99, 0.99),
    "moead": (0.75, 0.66),
    "nsga2": (0.85, 0.76),
    "spea2": (0.74, 0.65),
    "mode": (0.74, 0.67),
}
RELAY_WINS = _ALL
ENERGY_WINS = {"moead": (34, 12), "nsga2": (2, 11), "spea2": (4, 13), "mode": (22, 0)}
LOWEST_MILLIJOULES = {
    "moead-ls": (1.674, 11.897),
    "moead": (1.686, 12.035),
    "nsga2": (1.600, 11.940),
    "spea2": (1.619, 12.004),
    "mode": (1.643, 12.267),
}
GENERATION_COST = {
    "moead-ls": "Nn + NT + Nmn(m + steps)",
    "moead": "Nn + NT",
    "nsga2": "Nn + N²",
    "spea2": "Nn + N² log N",
    "mode": "Nn + N²",
}

# By type of instance, for MOEA/D-LS.
WINS_OVER_FCLS = {1: (3, 6), 2: (6, 4), 3: (9, 6), 4: (4, 5), 5: (4, 9)}
FRONT_SIZE_BY_TYPE = {1: (9.4, 24.6), 2: (12.8, 30.8), 3: (8.4, 26.4), 4: (7.7, 18.1), 5: (14.5, 5.0)}
LOWEST_MILLIJOULES_BY_TYPE = {
    1: (0.952, 2.799),
    2: (0.797, 0.840),
    3: (1.091, 7.373),
    4: (1.148, 13.692),
    5: (4.383, 34.779),
}
