"""What release 1 promised for good. Never change or drop a pin; new ones go in the test beside."""

import dataclasses
import inspect
from importlib import resources

import pytest
import typer

import jaxinv
from jaxinv.cli.app import app

FUNCTIONS = {
    "analyze": "(results)",
    "joint_profit": "(cycle_time, shipments, chain, retailers, *, model=None)",
    "load_spec": "(path, *, model=None, retailers=None, table=None, keep=None)",
    "open_results": "(path, *, allow_unfinished=False)",
    "optimal_profit": "(chain, retailers, *, model=None)",
    "plot_distribution": "(results, *, value='joint_profit', ax=None)",
    "plot_policy": "(results, x=None, y=None, *, retailer=None, at=None, ax=None)",
    "plot_shipments": "(results, *, retailer=None, at=None, scenario=None, ax=None)",
    "plot_sobol": "(results, *, value='joint_profit', ax=None)",
    "plot_stock": "(simulation, *, retailer=None, ax=None)",
    "plot_surface": (
        "(results, x=None, y=None, *, value='joint_profit', retailer=None, at=None, ax=None)"
    ),
    "plot_tornado": "(results, *, ax=None)",
    "run": (
        "(spec, out=None, *, overwrite=False, chunk_size=None, device=None, client=None, "
        "shard=None, progress=None)"
    ),
    "sensitivity": "(spec)",
    "simulate": "(spec, *, shipments=None, cycle_time=None)",
    "solve": "(chain, retailers, *, model=None)",
    "write_report": "(results, out=None)",
    "Results.to_pandas": "(self, columns=None, filter=None)",
    "Results.to_xarray": "(self, columns=None, filter=None)",
    "Simulation.stock": "(self, retailer=None)",
    "Chain.replace": "(self, **changes)",
    "Retailers.replace": "(self, **changes)",
}
CLASSES = {
    "Analysis": (
        "design scenarios notes statuses risk histograms policies shipments indices "
        "interactions dgsm variance_shares main_effects swings"
    ),
    "Chain": (
        "production_rate material_order_cost setup_cost material_holding_cost "
        "product_holding_cost reject_handling_cost material_cost production_cost "
        "material_per_unit material_deterioration product_deterioration defect_rate "
        "retail_price wholesale_price replace"
    ),
    "Results": "complete manifest path spec status_counts to_pandas to_xarray",
    "Retailers": (
        "names demand order_cost shipment_cost unit_freight_cost holding_cost inspection_cost"
        " customer_return_cost false_reject_rate false_accept_rate replace"
    ),
    "Sensitivity": "model status joint_profit profit policy switch_points",
    "Simulation": "model joint_profit model_joint_profit line_utilization policy units books stock",
    "Solution": (
        "model names joint_profit manufacturer_profit line_utilization shipments cycle_time "
        "shipment_quantity order_quantity material_quantity retailer_profit production_time "
        "production_cycle retailer_status status"
    ),
    "Spec": "model chain retailers",
}
ERRORS = {"JaxinvError": Exception, "InputError": ValueError, "JaxinvWarning": UserWarning}
COMMANDS = {
    "init": "",
    "solve": "--model --set --json",
    "run": "--out --overwrite --quiet --chunk-size --device --scheduler --shard",
    "sensitivity": "--model --set --json",
    "analyze": "--json",
    "paper": "",
    "report": "--out",
    "plot": "--out --kind --x --y --value --at --retailer --scenario",
    "simulate": "--shipments --cycle-time --model --set --json --plot --retailer",
}


def resolve(dotted):
    owner, _, member = dotted.partition(".")
    return getattr(getattr(jaxinv, owner), member) if member else getattr(jaxinv, owner)


def bare_signature(name):
    parameters = inspect.signature(resolve(name)).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


def members(name):
    cls = resolve(name)
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else []
    return {*(field.name for field in fields), *dir(cls)}


def flags():
    return {
        name: {flag for option in command.params for flag in option.opts if flag[0] == "-"}
        for name, command in typer.main.get_command(app).commands.items()
    }


def test_the_public_names():
    pinned = {name.partition(".")[0] for name in [*FUNCTIONS, *CLASSES, *ERRORS]}
    assert set(jaxinv.__all__) >= pinned | {"__version__"}
    assert all(resolve(name).__doc__ for name in pinned)
    assert resources.files("jaxinv").joinpath("py.typed").is_file()
    assert not hasattr(jaxinv, "no_such_name")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_every_call_that_it_took(name):
    pinned = inspect.signature(eval(f"lambda {FUNCTIONS[name][1:-1]}: None")).parameters
    now = bare_signature(name).parameters
    for position, old in enumerate(pinned.values()):
        new = now[old.name]
        assert new.kind == old.kind
        assert old.default is old.empty or new.default == old.default
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now).index(old.name) == position
    assert all(now[added].default is not inspect.Parameter.empty for added in now.keys() - pinned)
    assert resolve(name).__doc__


@pytest.mark.parametrize("name", CLASSES)
def test_a_classes_members(name):
    assert set(CLASSES[name].split()) <= members(name)


def test_the_errors():
    assert all(issubclass(resolve(name), base) for name, base in ERRORS.items())
    assert issubclass(jaxinv.InputError, jaxinv.JaxinvError)


def test_the_commands_and_their_flags():
    assert all(set(pinned.split()) <= flags()[name] for name, pinned in COMMANDS.items())
    assert all(command.help for command in typer.main.get_command(app).commands.values())
