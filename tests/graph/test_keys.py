"""A node is computed again after an edit to anything that it can reach, and only then."""

import re
import sys
from types import ModuleType

import pytest

from tests.graph.toys import magnitude, plus, ran
from xvagraph import Engine
from xvagraph._errors import WiringError

HEAD = """
import dataclasses, enum, functools, typing
import numpy as np
from xvagraph import node
"""

#: Code in which `value()` gives N, by the route that the name says.
ROUTES = {
    "literal": "def value(): return N",
    "global constant": "K = N\ndef value(): return K",
    "global array": "K = np.zeros(5000); K[2500] = N\ndef value(): return K.sum()",
    "global dict": "K = {'a': [N]}\ndef value(): return K['a'][0]",
    "default": "def value(x=N): return x",
    "keyword default": "def value(*, x=N): return x",
    "closure": "def make(x): return lambda: x\nvalue = make(N)",
    "comprehension": "K = N\ndef value(): return sum([K for _ in 'a'])",
    "recursion": "def a(n): return b(n - 1) if n else N\ndef b(n): return a(n)\ndef value(): return a(2)",
    "partial": "value = functools.partial(abs, N)",
    "cached helper": "@functools.cache\ndef value(): return N",
    "function attribute": "def value(): return value.k\nvalue.k = N",
    "table of functions": "T = {'a': lambda: N}\ndef value(): return T['a']()",
    "lookup by name": "def hidden(): return N\ndef value(): return globals()['hidden']()",
    "method": "class C:\n def m(self): return N\ndef value(): return C().m()",
    "class method": "class C:\n @classmethod\n def m(cls): return N\nvalue = C.m",
    "inherited property": "class B:\n p = property(lambda s: N)\nclass C(B): pass\ndef value(): return C().p",
    "partial method": "class C:\n m = functools.partialmethod(lambda s, x: x, N)\ndef value(): return C().m()",
    "constant named model_": "class C:\n model_scale = N\ndef value(): return C.model_scale",
    "__new__": "class C:\n def __new__(cls): return N\ndef value(): return C()",
    "field default": "@dataclasses.dataclass\nclass C:\n x: float = N\ndef value(): return C().x",
    "dataclass __init__": "@dataclasses.dataclass\nclass C:\n x: float\n def __init__(self): self.x = N\n"
    "def value(): return C().x",
    "frozen instance": "@dataclasses.dataclass(frozen=True)\nclass C:\n x: float\nK = C(N)\ndef value(): return K.x",
    "named tuple": "class C(typing.NamedTuple):\n x: float = N\ndef value(): return C().x",
    "enum": "class E(enum.Enum):\n A = N\ndef value(): return E.A.value",
    "another node": "@node\ndef inner() -> float: return N\ndef value(): return inner.function()",
    "other module": "import toy_helpers\ndef value(): return toy_helpers.helper()",
    "import in the body": "def value():\n from toy_helpers import helper\n return helper()",
    "module handed on": "import toy_helpers\ndef use(m): return m.helper()\ndef value(): return use(toy_helpers)",
    "module as default": "import toy_helpers\ndef value(m=toy_helpers): return m.helper()",
}
NODE = "\n@node\ndef result() -> float: return float(value())"


@pytest.fixture
def load(monkeypatch):
    """Defines a module as a notebook would: without a file."""

    def define(source, name="toy_notebook"):
        module = ModuleType(name)
        monkeypatch.setitem(sys.modules, name, module)
        exec(HEAD + source, vars(module))
        return module

    return define


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_is_seen_and_the_same_code_again_is_reused(route, load):
    engine = Engine()
    for number, runs in [(1.0, {"result"}), (2.0, {"result"}), (1.0, set())]:
        load(f"def helper(): return {number}", "toy_helpers")
        source = re.sub(r"\bN\b", str(number), ROUTES[route])
        assert (engine.compute(load(source + NODE).result()), ran(engine)) == (number, runs)


def test_a_helper_redefined_after_wiring_is_seen_and_a_bystander_is_not(load):
    engine, notebook = Engine(), load("def value(): return 1" + NODE)
    lazy = notebook.result()
    engine.compute(lazy)
    exec("def bystander(): return 3", vars(notebook))
    assert (engine.compute(lazy), ran(engine)) == (1, set())
    exec("def value(): return 2", vars(notebook))
    assert engine.compute(lazy) == 2
    assert engine.log[0].because == ("code of result",)


def test_the_code_of_a_function_or_class_passed_as_an_argument_is_seen(load):
    engine = Engine()
    apply = load("@node\ndef apply(f: typing.Any) -> float: return f()", "toy_nodes").apply
    for number in (1.0, 2.0):
        code = load(f"@dataclasses.dataclass(frozen=True)\nclass C:\n def __call__(self): return {number}")
        assert engine.compute([apply(code.C()), apply(code.C().__call__)]) == [number, number]


@pytest.mark.parametrize("state", ["np.random.default_rng(1)", "type('Settings', (), {})()"])
def test_a_global_whose_changes_cannot_be_seen_is_refused(state, load):
    notebook = load(f"K = {state}\ndef value(): return id(K)" + NODE)
    with pytest.raises(WiringError, match="result: `K`, which value uses, is a"):
        notebook.result().compute()


def test_a_change_that_leaves_a_result_equal_goes_no_further():
    engine = Engine()
    engine.compute(plus(magnitude(2.0), 1.0))
    assert (engine.compute(plus(magnitude(-2.0), 1.0)), ran(engine)) == (3, {"magnitude"})
    assert (engine.compute(plus(magnitude(-3.0), 1.0)), ran(engine)) == (4, {"magnitude", "plus"})


def test_a_label_is_no_part_of_a_key():
    engine = Engine()
    engine.compute(magnitude["A"](2.0))
    assert (engine.compute(magnitude["B"](2.0)), ran(engine)) == (2, set())


def test_keys_hold_between_processes_until_a_file_is_edited(tmp_path, python):
    script = """
import helpers
from tests.graph.toys import plus, ran
from xvagraph import Engine, node

@node
def mine(word: str) -> float:
    return helpers.rate() * (word in {"a", "b", "c", "d"})

with Engine("cache") as engine:
    print(engine.compute(plus(mine("a"), plus["other"](1.0, 1.0))), *sorted(ran(engine)))
"""
    (tmp_path / "helpers.py").write_text("from constants import RATE\ndef rate(): return RATE")
    printed = []
    for hash_seed, rate in [("1", 1.0), ("2", 1.0), ("3", 5.0)]:
        (tmp_path / "constants.py").write_text(f"RATE = {rate}")
        printed.append(python(script, PYTHONHASHSEED=hash_seed).stdout.read().strip())
    assert printed == ["3.0 mine plus plus[other]", "3.0", "7.0 mine plus"]
