"""A message names Python's arguments in Python, and flags for the command."""

import ast
import inspect
import re

import pytest
import typer

import jaxinv
from jaxinv.cli.app import app
from jaxinv.errors import how_to_resume, option, wording_for
from tests.conftest import ROOT
from tests.runs import GRID

SOURCES = {
    ".".join(path.relative_to(ROOT / "jaxinv").with_suffix("").parts): path.read_text("utf-8")
    for path in (ROOT / "jaxinv").rglob("*.py")
}
LIBRARY = {name: text for name, text in SOURCES.items() if not name.startswith("cli.")}
COMMANDS = typer.main.get_command(app).commands
FLAGS = {
    flag
    for command in COMMANDS.values()
    for parameter in command.params
    for flag in parameter.opts
    if flag.startswith("--")
}


def texts_for_python(node):
    """Every string that is neither a docstring nor given as `command=`."""
    if isinstance(node, ast.Constant):
        if isinstance(node.value, str):
            yield node.value
    elif not (
        (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
        or (isinstance(node, ast.keyword) and node.arg == "command")
    ):
        for child in ast.iter_child_nodes(node):
            yield from texts_for_python(child)


def test_nothing_that_python_reaches_names_a_flag_or_a_command():
    every_text = "".join(LIBRARY.values())
    pattern = re.compile("|".join([*(rf"{flag}\b" for flag in FLAGS), r"`jaxinv \w+"]))
    found = [
        (name, text)
        for name, source in LIBRARY.items()
        if f"jaxinv.{name} import" in every_text  # the others serve the commands alone
        for text in texts_for_python(ast.parse(source))
        if pattern.search(text)
    ]
    assert found == []


def test_every_option_that_a_message_names_is_both_an_argument_and_a_flag():
    named = set(re.findall(r"""\boption\(["'](\w+)""", "".join(LIBRARY.values())))
    functions = filter(inspect.isfunction, (getattr(jaxinv, name) for name in jaxinv.__all__))
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    assert {"overwrite", "chunk_size"} <= named <= arguments
    with wording_for(command=True):
        assert set(map(option, named)) <= FLAGS


@pytest.mark.parametrize(
    ("arguments", "python", "command"),
    [
        (["chunk_size"], "chunk_size=", "--chunk-size"),
        (["overwrite", True], "overwrite=True", "--overwrite"),
        (["device", "cpu"], "device='cpu'", "--device cpu"),
    ],
)
def test_an_option_in_both_spellings(arguments, python, command):
    with wording_for(command=True):
        assert option(*arguments) == command
    assert option(*arguments) == python


def test_one_refusal_for_both_readers(write_spec, tmp_path, cli):
    spec, out = write_spec(GRID), tmp_path / "out"
    outcome = cli("run", spec, "--out", out, "--overwrite", "--shard", "0/2")
    assert "--overwrite cannot go with --shard" in outcome.err
    with pytest.raises(jaxinv.InputError, match="overwrite=True cannot go with shard="):
        jaxinv.run(spec, out, overwrite=True, shard=(0, 2))


def test_a_failure_on_another_thread_keeps_its_reader(write_spec, tmp_path, cli, monkeypatch):
    def fail(*_):
        raise jaxinv.JaxinvError(how_to_resume())

    monkeypatch.setattr("jaxinv.sweep.job.Job.write", fail)
    assert "without --overwrite" in cli("run", write_spec(GRID), "--out", tmp_path / "a").err
    with pytest.raises(jaxinv.JaxinvError, match="without overwrite=True"):
        jaxinv.run(write_spec(GRID), tmp_path / "b")
