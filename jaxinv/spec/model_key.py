"""What `model` stands for: a built-in model's name, a `Model`, or one in a file that is run."""

import contextlib
import importlib
import sys
import traceback
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from jaxinv.errors import InputError, did_you_mean
from jaxinv.model.catalog import built_in
from jaxinv.model.declaration import Declaration
from jaxinv.model.protocol import OwnModel, Solver
from jaxinv.spec.files import find_file, reading
from jaxinv.spec.problems import Place, checking, shown

# What results call a `Model` that came from no file.
_UNNAMED = "own"


class ChosenModel(NamedTuple):
    """`model` is as `Spec.model` gives it. Only an own model that is at hand has a `solver`."""

    model: str | OwnModel
    declaration: Declaration
    solver: Solver | None = None


def is_own(written: object) -> bool:
    """Whether the value of `model` is meant for a user's own model."""
    if isinstance(written, str):
        return ":" in written or written.lower().endswith(".py")
    return isinstance(written, OwnModel | ChosenModel)


def choose_model(written: object, folder: Path, place: Place) -> ChosenModel:
    """The model that a spec in `folder` asks for. Abandons if there is none such."""
    try:
        if isinstance(written, ChosenModel):
            is_at_hand = isinstance(written.model, OwnModel)
            return traced(written.model, written.declaration.name) if is_at_hand else written
        if isinstance(written, OwnModel):
            return traced(written, _UNNAMED)
        if isinstance(written, str) and is_own(written):
            return traced(_from_file(written, folder, place), written)
        declaration = built_in(written)
        return ChosenModel(declaration.name, declaration)
    except InputError as error:
        place.abandon(str(error))


def model_argument(given: object) -> ChosenModel:
    """The model that a function's `model=` asks for, or an InputError."""
    with checking() as place:
        return choose_model(given, Path(), place)


def traced(model: str | OwnModel, name: str) -> ChosenModel:
    """An own model as it is now: in a notebook, a constant that it uses may have changed."""
    if not isinstance(model, OwnModel):
        raise InputError(
            f"This spec is from stored results, which do not keep the functions of {name}. Load "
            "the spec's file, or give it the model with spec.replace(model=...)."
        )
    solver = model._solver(name)
    return ChosenModel(model, solver.declaration, solver)


def _from_file(written: str, folder: Path, place: Place) -> OwnModel:
    file, _, name = written.rpartition(":")
    if not (file.lower().endswith(".py") and name.isidentifier()):
        place.abandon(
            f"{shown(written)} must be a Python file and the name of a Model in it, "
            'as in "carbon.py:model".'
        )
    path = find_file(file, folder, place)
    defined = vars(_run(path, place))
    models = {key: value for key, value in defined.items() if isinstance(value, OwnModel)}
    if name not in models:
        finding = f"{path} defines no {name!r}."
        if name in defined:
            finding = f"{name!r} in {path} is a {type(defined[name]).__name__}, not a Model."
        advice = did_you_mean(name, models) or f" Its models are: {', '.join(models)}."
        place.abandon(finding + (advice if models else f" Write {name} = jaxinv.Model(...)."))
    return models[name]


def _run(path: Path, place: Place) -> ModuleType:
    """Run the file afresh. Its module is not importable afterwards, so Dask sends it by value."""
    from jaxinv.model.inputs import in_float64  # here, since it loads JAX

    with reading(place):
        source = path.read_bytes()
    module = ModuleType(f"jaxinv_model_{uuid.uuid4().hex}")
    module.__file__ = str(path.absolute())
    try:
        with _beside(module, path.absolute().parent), in_float64():
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        place.abandon(_failure(path, error))
    return module


@contextlib.contextmanager
def _beside(module: ModuleType, folder: Path) -> Iterator[None]:
    """Let the module import its neighbours, and forget them after: they may be edited too."""
    known, wrote_no_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__] = module  # dataclasses look a class's module up
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        for name in sys.modules.keys() - known:
            top, file = name.partition(".")[0], getattr(sys.modules[name], "__file__", None) or ""
            is_neighbour = Path(file) == folder / f"{top}.py" or folder / top in Path(file).parents
            if name == module.__name__ or (is_neighbour and top not in known):
                del sys.modules[name]


def _failure(path: Path, error: BaseException) -> str:
    """The error, with the last line of the user's file that led to it."""
    own = str(path.absolute())
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == own]
    if isinstance(error, SyntaxError) and error.filename == own:
        lines.append(error.lineno)
    where = f"{path}:{lines[-1]}" if lines else str(path)
    reason = error.msg if isinstance(error, SyntaxError) and error.filename == own else error
    return f"running {where} raised {type(error).__name__}: {reason}"
