"""A finding's table as LaTeX, which needs no package."""

from ksatlab.analysis.finding import Finding

_GREEK = ["alpha", "beta", "gamma", "delta", "epsilon", "eta", "theta", "lambda", "mu", "rho", "sigma", "tau"]
_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "#$%&_{}"},
        **{sign: f"${sign}$" for sign in "<>|"},
        # After a row's end, LaTeX would take these two for an argument.
        **{sign: f"{{{sign}}}" for sign in "[*"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        **{sign: f"$\\{name}$" for sign, name in zip("αβγδεηθλμρστ", _GREEK, strict=True)},
        "≥": r"$\geq$",
        "≤": r"$\leq$",
        "∞": r"$\infty$",
        "−": "$-$",
    }
)


def latex_table(finding: Finding) -> str:
    """Return a `tabular`, under a comment with the finding's sentence."""
    heading, *rows = (
        " & ".join(" ".join(cell.split()).translate(_ESCAPES) for cell in row) + r" \\"
        for row in finding.whole_ranking
    )
    begin = r"\begin{tabular}{l" + "r" * (len(finding.whole_ranking[0]) - 1) + "}"
    comment = f"% {' '.join(finding.sentence.split())}"
    return "\n".join([comment, begin, r"\hline", heading, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])
