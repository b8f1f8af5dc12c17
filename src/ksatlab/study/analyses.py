"""The analyses a study may name. Each is the module of that name in `analysis`, drawn by its namesake in
`report.figures`."""

ANALYSES = (
    "scaling",
    "sweep",
    "energy",
    "whiteness",
    "best_energy",
    "decimation",
    "survey",
    "comparison",
    "run_lengths",
    "threshold",
    "phase_transition",
    "x_satisfiability",
    "heating",
    "dynamics",
    "master_equation",
)
