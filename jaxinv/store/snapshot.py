"""What a result folder held when it was opened, which is all that reading its rows needs."""

from pathlib import Path

from jaxinv.spec.resolved import Spec
from jaxinv.store.manifest import Manifest, stored_spec
from jaxinv.store.parts import survey_parts
from jaxinv.store.tables import rows_per_scenario


class Snapshot:
    """A run's manifest and whole parts. `Results` adds the ways in which users load and see it.

    Users reach its attributes through `Results`, so those for this package alone are private.
    """

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self._path = path
        self._folder = path.absolute()  # a notebook may change its directory before it reads
        self._manifest = manifest
        self._spec = stored_spec(path, manifest)
        self._survey = survey_parts(
            path, rows_per_scenario(self._spec), manifest.progress.scenarios, manifest.fingerprint
        )

    @property
    def path(self) -> Path:
        """The result folder."""
        return self._path

    @property
    def spec(self) -> Spec:
        """The spec that was run."""
        return self._spec

    @property
    def manifest(self) -> Manifest:
        """The content of `manifest.json`: versions, device, progress and timing."""
        return self._manifest

    @property
    def complete(self) -> bool:
        """Whether every scenario is stored, exactly once."""
        return self._survey.is_complete(self._manifest.progress.scenarios)

    @property
    def status_counts(self) -> dict[str, int]:
        """How many stored scenarios have each status that occurs, from best to worst."""
        return self._survey.status_counts

    def __len__(self) -> int:
        return self._survey.stored
