"""Formulas typed by users. They are parsed against a whitelist and never executed as Python."""

import ast
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from clampkit.core.errors import InputError, suggest

MAX_LENGTH = 2000
MAX_DEPTH = 100

_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "sinh", "cosh", "tanh")},
    "abs": np.absolute,
    "min": np.minimum,
    "max": np.maximum,
    "pow": np.power,
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

_Term = Callable[[Mapping[str, Any]], Any]


class Formula:
    """Arithmetic on named variables, with `^` for powers and `a if V < x else b` for pieces."""

    def __init__(self, text: str, variables: tuple[str, ...] = ("V",)) -> None:
        self._variables = variables
        self._text = " ".join(text.replace("−", "-").replace("^", "**").split())
        if len(self._text) > MAX_LENGTH:
            raise InputError(f"the formula is over {MAX_LENGTH} characters long. Shorten it.")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self._text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            column = (getattr(error, "offset", 0) or len(self._text) + 1) - 1
            self._refuse("the formula cannot be read. Check its brackets, and write every * out.", column)
        self._evaluate = self._term(tree.body, 0)

    def __call__(self, **values: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._evaluate(values) + np.zeros(np.broadcast(0.0, *values.values()).shape)

    def _term(self, node: ast.expr, depth: int) -> _Term:
        if depth > MAX_DEPTH:
            self._refuse(f"the formula nests more than {MAX_DEPTH} deep. Simplify it.", node.col_offset)
        function: Callable[..., Any]
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                constant = float(str(number))  # by way of text, so that a huge integer becomes inf
                return lambda _: constant
            case ast.Name(id="pi"):
                return lambda _: np.pi
            case ast.Name(id=name):
                if name not in self._variables:
                    self._refuse(f"unknown name '{name}'. {suggest(name, self._variables)}", node.col_offset)
                return lambda values: values[name]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                function, operands = _OPERATORS[type(operator)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [operand]
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
                function, operands = _OPERATORS[type(comparison)], [left, right]
            case ast.IfExp(test, if_true, if_false):
                function, operands = np.where, [test, if_true, if_false]
            case ast.Call(ast.Name(id=name), operands, []):
                if name not in _FUNCTIONS:
                    self._refuse(f"unknown function '{name}'. {suggest(name, _FUNCTIONS)}", node.col_offset)
                function = _FUNCTIONS[name]
                if len(operands) != _FUNCTIONS[name].nin:
                    self._refuse(f"{name} takes {_FUNCTIONS[name].nin} argument(s).", node.col_offset)
            case _:
                self._refuse("a formula holds only numbers, + - * / ^, comparisons and functions.", node.col_offset)
        terms = [self._term(operand, depth + 1) for operand in operands]
        return lambda values: 1.0 * function(*(term(values) for term in terms))

    def _refuse(self, problem: str, column: int) -> NoReturn:
        raise InputError(f"{problem}\n    {self._text}\n    {' ' * column}^") from None


parse_formula = functools.lru_cache(maxsize=1024)(Formula)
