"""A spec file and those that it `extends`."""

from dataclasses import dataclass
from pathlib import Path

from jaxinv.spec.files import find_file
from jaxinv.spec.problems import Place, attempt
from jaxinv.spec.schema import TopLevel
from jaxinv.spec.toml_file import read_toml
from jaxinv.spec.validation import validated


@dataclass(frozen=True)
class SpecFile:
    """One file of a spec. `is_root` says that it extends no other."""

    path: Path
    content: TopLevel
    place: Place
    is_root: bool


def read_lineage(path: Path, place: Place) -> list[SpecFile]:
    """The spec at `path`, then the one that it extends, and so on.

    If the line is broken, that is recorded, and the last file is not a root.
    """
    lineage = [_read(path, place)]
    positions: dict[Path, int] = {}
    with attempt():
        while (child := lineage[-1]).content.extends is not None:
            positions[child.path.resolve()] = len(lineage) - 1
            link = child.place.key("extends")
            parent = find_file(child.content.extends, child.path.parent, link)
            if (start := positions.get(parent.resolve())) is not None:
                cycle = " extends ".join(str(file.path) for file in lineage[start:])
                link.abandon(f"makes a cycle: {cycle} extends {parent}. Remove one link.")
            lineage.append(_read(parent, place))
    return lineage


def _read(path: Path, place: Place) -> SpecFile:
    place = place.file(path)
    data = read_toml(path, place)
    return SpecFile(path, validated(TopLevel, data, place), place, is_root="extends" not in data)
