"""How release 0.2.0 read a formula: with formulae's algebra, which is not always R's.

Where it was right, its order and spelling name the coefficients in users' programs. Where it was
wrong, saved fits of format 1 hold the terms that it found.
"""

import ast
from typing import Any

from formulae import model_description

from bayesdemog.base import limits
from bayesdemog.model.formulas._component import Component
from bayesdemog.model.formulas._terms import RandomTerm, Structured, Term
from bayesdemog.model.formulas._tokens import Token


def first_reading(tokens: list[Token]) -> tuple[tuple[Term, ...], tuple[RandomTerm, ...]] | None:
    """Give the fixed and the random terms, or None if that release refused the formula."""
    if any(isinstance(token.meaning, Structured) for token in tokens):
        return None
    components = list(dict.fromkeys(x for _, x in tokens if isinstance(x, Component)))

    def disguised(token: Token) -> str:
        if isinstance(token.meaning, Component):
            return f"v{components.index(token.meaning)}"
        if token.text.isdecimal():  # formulae counts up to a power, however few the terms
            return str(min(int(token.text), limits.FORMULA_TERMS))
        return {"||": "|", "^": "**"}.get(token.text, token.text)

    def term(formulae_term: Any) -> Term:
        names = [] if formulae_term.name == "Intercept" else formulae_term.name.split(":")
        return tuple(components[int(name.removeprefix("v"))] for name in names)

    skeleton = " ".join(map(disguised, tokens))
    try:
        _most_terms(ast.parse(skeleton.replace(":", "@"), mode="eval").body)
        described = model_description(skeleton)
        terms = [term(x) for x in described.common_terms]
        random = [RandomTerm(term(x.expr), term(x.factor)) for x in described.group_terms]
    except Exception:  # formulae raises a variety of types on what it cannot combine
        return None
    firsts = {frozenset(x): x for x in terms[::-1]}
    fixed = sorted(dict.fromkeys(firsts[frozenset(x)] for x in terms), key=len)
    lasts = {(frozenset(x.effect), frozenset(x.grouping)): x for x in random}
    return tuple(fixed), tuple(lasts.values())


def _most_terms(node: ast.expr) -> int:
    """Bound the expansion, and raise on what formulae would take very long over."""
    match node:
        case ast.Name() | ast.Constant(value=0 | 1) | ast.UnaryOp(ast.USub(), ast.Constant(1)):
            return 1
        case ast.BinOp(ast.BinOp() as left, ast.Pow(), ast.Constant(int(power))) if power > 0:
            n = _most_terms(left)
            size = min(2**n, (n + 1) ** min(power, n))
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            size = _most_terms(left) + _most_terms(right)
        case ast.BinOp(left, ast.MatMult(), right):
            size = _most_terms(left) * _most_terms(right)
        case ast.BinOp(left, ast.Mult() | ast.Div() | ast.BitOr(), right):
            size = (_most_terms(left) + 1) * (_most_terms(right) + 1) - 1
        case _:
            raise SyntaxError
    if size > limits.FORMULA_TERMS:
        raise OverflowError
    return int(size)
