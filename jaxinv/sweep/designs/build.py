"""The design that a spec asks for."""

from pathlib import Path

from jaxinv.spec.resolved import Spec
from jaxinv.sweep.designs.listed import GridDesign, OneAtATimeDesign
from jaxinv.sweep.designs.rows import Design


def build_design(spec: Spec, workdir: Path | None = None) -> Design:
    """Build the spec's design. `workdir` is a scratch folder that every worker can see."""
    if spec.sweep.design == "grid":
        return GridDesign(spec)
    if spec.sweep.design == "one_at_a_time":
        return OneAtATimeDesign(spec)
    # The rest are imported on demand, since SciPy and the table readers are slow to load.
    if spec.sweep.design == "table":
        from jaxinv.sweep.designs.table import TableDesign

        return TableDesign(spec, workdir)

    from jaxinv.sweep.designs.sampled import SaltelliDesign, SampledDesign

    return SaltelliDesign(spec) if spec.sweep.design == "saltelli" else SampledDesign(spec)
