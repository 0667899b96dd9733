"""The structure of a formula: its response, its common terms, and the terms that vary by group.

Each variable is replaced by a plain name, and formulaic expands the operators between them.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize

from niw._errors import Error

ONE_FACTOR = "the sampler holds one grouping factor, with a full covariance matrix"
OPERATORS = re.compile(r"%in%|\*\*|\|\||\S")

# The variables of an interaction, each by its name.
Term = tuple[str, ...]


@dataclass(frozen=True)
class Terms:
    """`variables` are in the order in which they are first written, and include any whose terms were removed."""

    has_intercept: bool
    terms: list[Term]
    variables: list[str]


@dataclass(frozen=True)
class Structure:
    response: str
    common: Terms
    varying: Terms
    grouping: Term


@dataclass(frozen=True)
class _Token:
    text: str
    is_variable: bool = False


def _tokens(text: str) -> Iterator[_Token]:
    # The tokenizer would take %in% for a quoted name.
    for token in tokenize(re.sub(r"(`[^`]*`|'[^']*'|\"[^\"]*\")|%in%", lambda match: match[1] or " ≡ ", text)):
        # A token's source starts at its opening quote, if it has one.
        kind, before = token.kind.value, token.source[token.source_start]
        if kind in ("operator", "context"):
            yield from (_Token(part.replace("≡", "%in%")) for part in OPERATORS.findall(token.token))
        elif kind == "value":
            yield _Token(token.token)
        elif before in "`{":
            yield _Token(f"`{token.token}`" if before == "`" else f"I({token.token})", is_variable=True)
        else:
            yield _Token(token.token, is_variable=token.token != ".")


def _outermost(text: str, symbol: str) -> list[str]:
    """The parts between the places where a symbol stands outside all quotes."""
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", lambda match: "_" * len(match[0]), text)
    ends = [-1, *(match.start() for match in re.finditer(symbol, bare)), len(text)]
    return [text[start + 1 : end] for start, end in pairwise(ends)]


def _bracket(tokens: list[_Token]) -> tuple[int, int, int]:
    """The places of the opening bracket, the bar and the closing bracket."""
    opened, found = list[int](), list[tuple[int, int, int]]()
    bars: dict[int, int] = {}
    for place, token in enumerate(tokens):
        if token == _Token("("):
            opened.append(place)
        elif token == _Token("||"):
            raise Error(f"`||` asks for uncorrelated effects, but {ONE_FACTOR}: write `|`")
        elif token == _Token("|"):
            if not opened or opened[-1] in bars:
                raise Error("each `|` needs its own brackets, as in y ~ x + (x | group)")
            bars[opened[-1]] = place
        elif token == _Token(")"):
            if not opened:
                raise Error("the formula cannot be read: it has a `)` with no `(`")
            if (start := opened.pop()) in bars:
                found.append((start, bars[start], place))
    if opened:
        raise Error("the formula cannot be read: it has a `(` with no `)`")
    factors = list(dict.fromkeys("".join(t.text for t in tokens[bar + 1 : end]) for _, bar, end in found))
    if len(factors) > 1 or any(_Token("/") in tokens[bar:end] for _, bar, end in found):
        raise Error(f"the formula has the crossed or nested factors {factors}, but {ONE_FACTOR}")
    if len(found) > 1:
        raise Error(f"separate brackets ask for uncorrelated effects, but {ONE_FACTOR}: join them, as in (1 + x | g)")
    if not found:
        raise Error("the formula needs a response and a term that varies by group, as in y ~ x + (x | group)")
    return found[0]


def _by_degree(written: list[str], power: int) -> str:
    """Takes a bracket and its `**` off the end of `written`, and gives that power with its lower degrees first."""
    depths = accumulate((text == ")") - (text == "(") for text in reversed(written[:-1]))
    start = len(written) - 2 - list(depths).index(0)
    base = " ".join(written[start:-1])
    del written[start:]
    degrees = range(1, min(power, max(1, len(set(re.findall(r"v\d+", base))))) + 1)
    return f"({' + '.join(f'{base} ** {degree}' for degree in degrees)})"


def _expanded(tokens: list[_Token], name_of: Callable[[str], str]) -> Terms:
    written, variables, has_intercept = list[str](), dict[str, str](), True
    # Whether each open bracket, and the present place within the last, is subtracted.
    signs = [False, False]
    for place, token in enumerate(tokens):
        text, before = token.text, tokens[place - 1] if place else _Token("(")
        after = tokens[place + 1] if place + 1 < len(tokens) else _Token(")")
        is_operand = token.is_variable or text[0].isdigit() or text == "("
        if is_operand and (before.is_variable or before.text[0].isdigit() or before.text == ")"):
            raise Error(
                f"the formula cannot be read: {text!r} follows {before.text!r} with no operator; write `+` between them"
            )
        if token.is_variable:
            text = variables.setdefault(name_of(text), f"v{len(variables)}")
        elif text in ("+", "-"):
            signs[-1] = (text == "-") != (before.text in ("+", "-") and signs[-1])
            text = f"one {text}" if before == _Token("(") else text
        elif text == "(":
            signs.append(False)
        elif text == ")":
            signs.pop()
        elif text in ("0", "1") and before.text not in ("^", "**"):
            has_intercept, text = (text == "1") != bool(sum(signs) % 2), "one"
        elif text.isdigit() and int(text) and before.text in ("^", "**") and written[-2:-1] == [")"]:
            text = _by_degree(written, int(text))
        elif text == "%in%" and after.is_variable:
            text = ":"
        elif text not in (":", "*", "/", "^", "**") and not (text.isdigit() and before.text in ("^", "**")):
            advice = {".": "name each column", "%in%": "write the interactions with `:`"}.get(
                text, "put arithmetic inside I(…)"
            )
            raise Error(f"the formula cannot be read at {text!r}: {advice}")
        written.append(text)
    try:
        parsed = DefaultFormulaParser(include_intercept=False).get_terms(" ".join(written)).root
    except (FormulaicError, AttributeError) as error:
        shown = " ".join(token.text for token in tokens)
        raise Error(
            f"the formula cannot be read at {shown!r}: an operator lacks a term, or a power is not a whole number"
        ) from error
    names = {plain: name for name, plain in variables.items()}
    terms = [tuple(factor.expr for factor in term.factors) for term in parsed]
    if any("one" in term and len(term) > 1 for term in terms):
        raise Error("0, 1 or a sign stands inside an interaction; write it as a term of its own, as in 0 + a:b")
    return Terms(
        has_intercept, [tuple(map(names.__getitem__, term)) for term in terms if term != ("one",)], list(variables)
    )


def structure(formula: str, name_of: Callable[[str], str]) -> Structure:
    """`name_of` is given the source of each variable, and returns its name."""
    if not isinstance(formula, str):
        raise Error(f"formula is {type(formula).__name__}, but must be text, such as 'y ~ x + (x | group)'")
    response, *rest = _outermost(formula, "~")
    if len(rest) > 1:
        raise Error(f"the formula {formula!r} cannot be read: it has more than one `~`")
    try:
        tokens = list(_tokens(rest[0])) if rest and response.strip() else []
    except FormulaicError as error:
        raise Error(f"the formula {formula!r} cannot be read: {str(error).splitlines()[0]}") from error
    start, bar, end = _bracket(tokens)
    if start + 1 == bar or bar + 1 == end:
        raise Error("the formula cannot be read: `|` needs terms before it and a factor after it, as in (1 | group)")
    bracket = "(… | …)"
    outside = [*tokens[:start], _Token(bracket, is_variable=True), *tokens[end + 1 :]]
    common = _expanded(outside, lambda source: source if source == bracket else name_of(source))
    if [term for term in common.terms if bracket in term] != [(bracket,)]:
        raise Error("the brackets with `|` must be added to the other terms, as in y ~ x + (x | group)")
    common.terms.remove((bracket,))
    common.variables.remove(bracket)
    grouping = _expanded(tokens[bar + 1 : end], name_of)
    if len(grouping.terms) != 1:
        raise Error(f"the formula has the crossed or nested factors {grouping.variables}, but {ONE_FACTOR}")
    response = re.sub(r"^\s*\{(.*)\}\s*$", r"I(\1)", response)
    return Structure(name_of(response), common, _expanded(tokens[start + 1 : bar], name_of), grouping.terms[0])
