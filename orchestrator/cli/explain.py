import json
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.arguments import RunDir
from orchestrator.cli.predict import MoreOutputs
from orchestrator.cli.terminal import cell, print_table
from orchestrator.errors import StudyError

if TYPE_CHECKING:
    from orchestrator.analysis.quantity import Quantity
    from orchestrator.explanation.explain import Explanation
    from orchestrator.explanation.models import Models
    from orchestrator.explanation.tolerances import Robustness


def explain(
    run_dir: RunDir,
    output: MoreOutputs = None,
    at: Annotated[
        int | None, typer.Option(metavar="ID", help="Show what the tolerances do to this evaluation's design.")
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="With --at: a variable's standard deviation. May be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say which variables matter, and how far the model can be trusted."""
    from orchestrator.archive.state import RunState
    from orchestrator.explanation import explain as explaining
    from orchestrator.explanation.models import Models
    from orchestrator.explanation.tolerances import robustness

    if tolerance and at is None:
        raise StudyError("--tolerance needs a design: add `--at ID`, with an id from `orchestrate front`.")
    given = dict(map(_parse_tolerance, tolerance or ()))
    models = Models(RunState.read(run_dir))
    names = models.names(output or ())
    if at is not None:
        found = robustness(models, at, given, names)
        print(json.dumps(asdict(found), indent=1)) if as_json else _print_robustness(models, found)
    elif as_json:
        print(json.dumps({name: asdict(each) for name, each in explaining.explain(models, names).items()}, indent=1))
    else:
        _print_explanations(models, explaining.explain(models, names))


def _parse_tolerance(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name.strip(), float(value)
    except ValueError:
        pass
    raise StudyError(f"--tolerance takes NAME=VALUE, with a plain number in the variable's unit, not '{text}'.")


def _print_explanations(models: "Models", found: "dict[str, Explanation]") -> None:
    from orchestrator.explanation.noise import rounded

    for name, each in found.items():
        noise = ""
        if each.noise is not None:
            size = rounded(_quantity(models, name, each.noise), each.noise)
            noise = f" It finds noise, or detail too fine to resolve, with a standard deviation of {size}."
        _print_words(f"{name}: {each.verdict}{noise}")
        kinds = {"whole range": each.sensitivity, "near the front": each.sensitivity_near_front}
        if shown := {heading: indices for heading, indices in kinds.items() if indices}:
            order = each.ranking()
            print()
            print_table({"variable": order} | {h: [f"{shown[h][variable]:.2f}" for variable in order] for h in shown})
        print()
    if any(each.ranking() for each in found.values()):
        _print_words("The figures are total Sobol indices: the share of the variance in which a variable has a part.")


def _print_robustness(models: "Models", found: "Robustness") -> None:
    from orchestrator.explanation.noise import rounded

    units = {variable.name: variable.unit for variable in models.study.variables}
    listed = ", ".join(f"{name} {value:g} {units[name]}".rstrip() for name, value in found.tolerances.items())
    _print_words(f"Evaluation {found.id}, with normal errors of these standard deviations: {listed}.")
    print()
    for name, each in found.outputs.items():
        figures = ""
        if each.mean is not None and each.std is not None:
            quantity = _quantity(models, name, each.mean)
            low, high = (rounded(quantity, end or 0.0) for end in (each.std_low, each.std_high))
            figures = f"mean {quantity.text(each.mean)}, standard deviation {rounded(quantity, each.std)}"
            figures += f" (90% interval: {low} to {high}). " if low != high else ". "
        if each.shares and each.blame is not None and len(found.tolerances) > 1:
            share = min(each.shares[each.blame], 1)
            figures += (
                f"The tolerance of {each.blame} matters most. Without it, the variance would be {share:.0%} less. "
            )
        _print_words(f"{name}: {figures}{each.verdict}")
        print()
    _print_words(found.verdict)


def _quantity(models: "Models", name: str, value: float) -> "Quantity":
    from orchestrator.analysis.quantity import Quantity
    from orchestrator.archive.summary import unit_of

    return Quantity.fitted(name, unit_of(models.state, name), [value])


def _print_words(text: str) -> None:
    print(textwrap.fill(cell(text), 100, break_long_words=False, break_on_hyphens=False))
