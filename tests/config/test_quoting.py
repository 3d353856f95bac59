"""Text that YAML takes for its own syntax is answered with the quotes that it needs."""

import pytest

from orchestrator.config import yaml12
from orchestrator.errors import StudyError


@pytest.mark.parametrize(
    "text",
    [
        "`beam/size` * 2",
        "`a` == 'steel'",
        "@job.sh",
        "%d items",
        "*.dat files",
        "> 3",
        "| tee log",
        "- a + b",
        ", b",
        "[a, b] * 2",
        "{a} b",
        '"steel" == metal',
        "max(`time: total`)",
    ],
)
def test_the_hint_is_the_text_as_it_must_be_written(text):
    document = "budget: 3\nformulas:\n  y: {}  # a comment\n  z: 1\n"
    with pytest.raises(StudyError, match="line 3") as refusal:
        yaml12.parse(document.format(text), "study.yaml")
    quoted = str(refusal.value).partition(" in quotes: ")[2]
    assert yaml12.parse(document.format(quoted), "study.yaml")["formulas"]["y"] == text


@pytest.mark.parametrize("text", ["formulas: {x: 1, y: `a` + 1}", "variables:\n  `a b`: [0, 1]", "files:\n- @a"])
def test_within_brackets_and_lists_and_for_a_key(text):
    with pytest.raises(StudyError, match=r"begins with [`@] in quotes"):
        yaml12.parse(text, "study.yaml")


@pytest.mark.parametrize("text", ["a: [0, 1\nb: 2", "a: *missing", "a: 1\n  b: 2", "a: [[0, 1], 2\nb: 2"])
def test_other_errors_get_no_such_hint(text):
    with pytest.raises(StudyError, match="not valid YAML") as refusal:
        yaml12.parse(text, "study.yaml")
    assert "quotes" not in str(refusal.value)
