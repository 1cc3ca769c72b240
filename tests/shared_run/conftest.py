import pytest

from jaxinv.solver.shared import attempts, tiling


@pytest.fixture
def one_wide_program(monkeypatch):
    """Solve up to 32 retailers by branching alone, since each program takes seconds to compile."""
    monkeypatch.setattr(tiling, "width_for", lambda retailers: 32)
    monkeypatch.setattr(attempts, "MARCHES", attempts.BRANCHINGS[:1])
