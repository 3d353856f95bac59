"""A private name of torch may vanish in any release, and would break every new installation."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PRIVATE = re.compile(r"torch(\.\w+)*\.(_[^_]|ops\b)")


def private_names(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            names.append(ast.unparse(node))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names += [prefix + alias.name for alias in node.names]
    return [name for name in names if PRIVATE.match(name)]


@pytest.mark.parametrize(
    "source",
    [
        "torch._fused_adam_(x)",
        "torch.ops.aten.relu",
        "from torch.optim.adam import _fused_adam",
        "import torch._dynamo",
    ],
)
def test_a_private_name_is_found(source):
    assert private_names(source)


def test_the_product_uses_none():
    sources = {path: path.read_text() for top in ("orchestrator", "simulators") for path in (ROOT / top).rglob("*.py")}
    found = {path: private_names(source) for path, source in sources.items() if "torch" in source}
    assert found and not {path: names for path, names in found.items() if names}
