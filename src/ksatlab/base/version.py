"""ksatlab's version, and the versions of other packages that it works with."""

__version__ = "0.3.0"
_PINNED = ("numba", "snakemake", "snakemake-executor-plugin-slurm")  # ksatlab uses their internals


def require_supported_packages() -> None:
    """An installer may replace one of these later without a word, and ksatlab would fail somewhere inside it."""
    from importlib import metadata

    from packaging.requirements import Requirement

    from ksatlab.base.errors import KsatlabError

    required = (text for each in metadata.distributions(name="ksatlab") for text in each.requires or ())
    pinned = [Requirement(text) for text in required if text.startswith(_PINNED)]
    faults = {}
    for wanted in pinned:
        found = next((each.version for each in metadata.distributions(name=wanted.name)), None)
        if found is None or not wanted.specifier.contains(found, prereleases=True):
            faults[f"'{wanted}'"] = f"{wanted.name} {found}" if found else f"no {wanted.name}"
    if faults:
        raise KsatlabError(
            f"this environment has {' and '.join(faults.values())}, with which ksatlab {__version__} does not work; "
            f"run: pip install {' '.join(faults)}"
        )
