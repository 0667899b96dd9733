"""One variable of a formula: a column, or Python's arithmetic and calls on columns, with R's spellings allowed."""

from __future__ import annotations

import ast
import importlib
import pickle
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas
from formulaic import transforms

from niw._errors import Error
from niw._labels import shown

WORDS = re.compile(
    r"""(?P<text>'[^']*'|"[^"]*")|`(?P<quoted>[^`]*)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"""
    r"""|(?<![\w.)\]])(?P<name>[^\W\d][\w.]*)(?P<is_no_value>(?=\s*(?:\(|=(?!=))))?|%%|%/%|\^"""
)
R_SPELLINGS = {"^": "**", "%%": "%", "%/%": "//", "TRUE": "True", "FALSE": "False", "as.factor": "factor"}
NAMES_IN_R = {
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ceiling": np.ceil,
    "sd": partial(np.std, ddof=1),
}
IN_NUMPY = ["abs", "cos", "exp", "expm1", "floor", "log", "log10", "log1p", "log2", "max", "mean", "median", "min", "round", "sign", "sin", "sqrt", "tan", "tanh"]
MATHEMATICS: dict[str, Any] = {name: getattr(np, name) for name in IN_NUMPY} | NAMES_IN_R


@dataclass(frozen=True)
class Contrast:
    """One level gets no column. Under the sum contrast its rows are −1 in every column, and otherwise 0."""

    omitted: Hashable | None = None
    is_sum: bool = False


@dataclass(frozen=True)
class Factor:
    values: pandas.Series
    contrast: Contrast = Contrast()
    levels: Sequence[Hashable] | None = None


@dataclass(frozen=True)
class Offset:
    values: Any


@dataclass(frozen=True)
class Proportion:
    successes: Any
    trials: Any


def _factor(data: Any, contrast: Any = Contrast, levels: Sequence[Hashable] | None = None) -> Factor:
    return Factor(pandas.Series(data), contrast() if callable(contrast) else contrast, levels)


def _number(x: Any) -> Any:
    """pandas would take the sum of two Booleans to be their "or"."""
    return x.astype(float) if getattr(x, "dtype", None) == np.bool_ else x


def _is_level(x: pandas.Series, success: Hashable | None = None, *, _state: dict[str, Any]) -> pandas.Series:
    if "level" not in _state:
        levels = x.drop_duplicates().sort_values().tolist()
        matches = [level for level in levels if success in (None, level, str(level))]
        if not matches:
            raise Error(f"there is no level {success!r}; the levels are {shown(levels)}")
        _state.update(level=matches[0], levels=levels)
    return (x == _state["level"]).astype(float)


def _from_formulae(name: str, *arguments: Any, _state: dict[str, Any], **options: Any) -> Any:
    """Its splines have bases of their own, which formulaic's of the same names would change."""
    if "basis" not in _state:
        _state["basis"] = importlib.import_module("formulae.transforms").TRANSFORMS[name]()
    return _state["basis"](*arguments, **options)


def _b_spline(*arguments: Any, intercept: bool = False, **options: Any) -> Any:
    if "center" in options:
        return _from_formulae("bs", *arguments, **options)
    return transforms.basis_spline(*arguments, include_intercept=intercept, extrapolation="extend", **options)


# Each takes `_state`, in which it keeps what it learnt from the fitted rows.
STATEFUL: dict[str, Callable[..., Any]] = {
    "scale": transforms.scale,
    "standardize": partial(transforms.scale, ddof=0),
    "center": partial(transforms.scale, scale=False),
    "poly": transforms.poly,
    "bs": _b_spline,
    "B": _is_level,
    "binary": _is_level,
} | {name: partial(_from_formulae, name) for name in ("cr", "cc", "tp")}

NOTATION: dict[str, Any] = {
    "I": lambda x: x,
    "C": _factor,
    "factor": _factor,
    "T": lambda data, ref=None, levels=None: _factor(data, Contrast(ref), levels),
    "S": lambda data, omit=None, levels=None: _factor(data, Contrast(omit, is_sum=True), levels),
    "Treatment": lambda reference=None: Contrast(reference),
    "Sum": lambda omit=None: Contrast(omit, is_sum=True),
    "c": lambda *values: list(values),
    "offset": Offset,
    "cbind": lambda successes, failures: Proportion(successes, _number(successes) + _number(failures)),
} | dict.fromkeys(("p", "prop", "proportion"), Proportion)


class _Rewriter(ast.NodeTransformer):
    """Each call gets a number under which to keep its state, and arithmetic is done on numbers."""

    def __init__(self, columns: Collection[str]) -> None:
        self._columns, self._calls = columns, 0
        self.values, self.functions = list[str](), list[str]()

    def _call(self, function: ast.expr, arguments: list[ast.expr], keywords: list[ast.keyword]) -> ast.Call:
        self._calls += 1
        return ast.Call(ast.Name("_call", ast.Load()), [ast.Constant(self._calls), function, *arguments], keywords)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        self.values.append(node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if isinstance(node.func, ast.Name):
            self.functions.append(node.func.id)
        function = ast.Constant(node.func.id) if isinstance(node.func, ast.Name) else self.visit(node.func)
        return self._call(function, list(map(self.visit, node.args)), list(map(self.visit, node.keywords)))

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """column[level], where the level needs no quotes."""
        if not (isinstance(node.value, ast.Name) and node.value.id in self._columns):
            return self.generic_visit(node)
        level = ast.Call(ast.Name("_level", ast.Load()), [ast.Constant(ast.unparse(node.slice))], [])
        return self._call(ast.Constant("binary"), [self.visit(node.value), level], [])

    def _as_number(self, node: ast.expr) -> ast.expr:
        return ast.Call(ast.Name("_number", ast.Load()), [self.visit(node)], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            return self.generic_visit(node)
        return ast.BinOp(self._as_number(node.left), node.op, self._as_number(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return (
            ast.UnaryOp(node.op, self._as_number(node.operand))
            if isinstance(node.op, ast.USub)
            else self.generic_visit(node)
        )


@dataclass
class Expression:
    """`code` has a placeholder for each column and each quoted text, so that any name can stand for one."""

    name: str
    code: str
    columns: dict[str, str]
    texts: dict[str, str]
    # The caller's variables and functions, but for vectors, which count as columns.
    captured: dict[str, Any] = field(default_factory=dict)
    states: dict[int, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def read(cls, source: str, is_column: Callable[[str], bool], scope: Mapping[str, Any]) -> Expression:
        columns, texts = dict[str, str](), dict[str, str]()

        def placeholder(kept: dict[str, str], stem: str, value: str) -> str:
            key = next((key for key in kept if kept[key] == value), f"_{stem}{len(kept)}_")
            kept[key] = value
            return key

        def replaced(match: re.Match[str]) -> str:
            if match["text"] or match["quoted"] is not None:
                return (
                    placeholder(texts, "text", match[0])
                    if match["text"]
                    else placeholder(columns, "column", match["quoted"])
                )
            parts = (match["name"] or "").split(".")
            # The longest start that is a column, as in Sepal.Length or x.mean().
            for end in range(len(parts) - (match["is_no_value"] is not None), 0, -1):
                if parts[0] and is_column(name := ".".join(parts[:end])):
                    return ".".join([placeholder(columns, "column", name), *parts[end:]])
            return R_SPELLINGS.get(match[0], match[0])

        try:
            tree = ast.parse(WORDS.sub(replaced, source).strip(), mode="eval")
        except (SyntaxError, ValueError):
            raise Error(f"the formula cannot be read at {source!r}; inside a call, write Python's arithmetic") from None
        code, originals = ast.unparse(tree), columns | texts
        name = re.sub(r"_(?:column|text)\d+_", lambda match: originals[match[0]], code)
        name = name.replace(" ** ", "^") if "^" in source else name
        found = cls(name.replace("factor(", "as.factor(") if "as.factor" in source else name, code, columns, texts)
        found.capture(scope)
        return found

    def _rewritten(self) -> tuple[ast.Expression, _Rewriter]:
        rewriter = _Rewriter(self.columns)
        return ast.fix_missing_locations(rewriter.visit(ast.parse(self.code, mode="eval"))), rewriter

    def capture(self, scope: Mapping[str, Any]) -> None:
        """Takes from the caller what the expression needs and does not have."""
        rewriter = self._rewritten()[1]
        # The module math has the right names, but takes no vectors.
        functions = [n for n in rewriter.functions if n not in NOTATION | STATEFUL and callable(scope.get(n))]
        functions = [name for name in functions if getattr(scope[name], "__module__", None) not in ("math", "builtins")]
        values = [name for name in rewriter.values if name in scope and name not in ("Sum", "Treatment")]
        self.captured = {name: scope[name] for name in functions + values} | self.captured

    def __getstate__(self) -> dict[str, Any]:
        """A module is kept by its name. What cannot be pickled is looked up again among the caller's variables."""
        kept = {}
        for name, value in self.captured.items():
            try:
                kept[name] = value.__name__ if isinstance(value, ModuleType) else pickle.dumps(value)
            except (pickle.PicklingError, AttributeError, TypeError):
                continue
        return vars(self) | {"captured": kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, captured={})
        for name, kept in state["captured"].items():
            try:
                self.captured[name] = importlib.import_module(kept) if isinstance(kept, str) else pickle.loads(kept)
            except (ImportError, AttributeError):
                continue

    def _call(self, number: int, function: Any, /, *arguments: Any, **options: Any) -> Any:
        state = self.states.setdefault(number, {})
        if isinstance(function, str) and function in STATEFUL:
            data = arguments[0] if function in ("B", "binary") else np.asarray(arguments[0], float)
            return STATEFUL[function](data, *arguments[1:], _state=state, **options)
        if isinstance(function, str):
            known = MATHEMATICS | {k: v for k, v in self.captured.items() if callable(v)} | NOTATION
            if function not in known:
                raise Error(f"there is no function {function!r}; define it, or compute a column beforehand")
            function = known[function]
        # A summary of a column, such as its mean, stays that of the fitted rows.
        value = state["summary"] if "summary" in state else function(*arguments, **options)
        if isinstance(value, float | int | np.number):
            state["summary"] = value
        return value

    def _level(self, text: str) -> str:
        return self.texts[text][1:-1] if text in self.texts else self.columns.get(text, text)

    def value(self, table: Mapping[str, pandas.Series]) -> Any:
        """Integers are computed with as floats, so that they cannot overflow. As levels or indices they stay integers."""
        names = {"np": np, "pi": np.pi, "Sum": NOTATION["Sum"], "Treatment": NOTATION["Treatment"]} | self.captured
        names |= {key: ast.literal_eval(text) for key, text in self.texts.items()}
        names |= {"__builtins__": {}, "_call": self._call, "_number": _number, "_level": self._level}
        given = {key: table[name] for key, name in self.columns.items()}
        is_whole = all(column.dtype.kind != "f" for column in given.values())
        floats = {key: column.astype(float) if column.dtype.kind in "iu" else column for key, column in given.items()}
        only_labels = re.match(
            r"(?:C|S|T|B|binary|factor)\(_column\d+_[,)]|_column\d+_\[[^]]*\]$|\w+\[_column\d+_\]$", self.code
        )
        code = compile(self._rewritten()[0], "<formula>", "eval")
        try:
            with np.errstate(all="ignore"):
                value = eval(code, names | (given if only_labels else floats))
        except NameError as error:
            raise Error(f"{error.name!r} is neither a column nor a variable", column=error.name) from None
        except Error as error:
            raise Error(f"in {self.name}, {error}") from None
        except Exception as error:
            raise Error(f"{self.name} cannot be evaluated: {error!r}") from error
        if isinstance(value, Factor) and is_whole and value.values.dtype.kind == "f" and (value.values % 1 == 0).all():
            return Factor(value.values.astype("int64"), value.contrast, value.levels)
        return value
