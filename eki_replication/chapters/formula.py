"""A momentum schedule given as text. The text is read as arithmetic in j, and is never run."""

import ast
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

_LONGEST = 200  # characters, which also bounds the depth of the recursion
_OPERATIONS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,  # in floats, so a huge power overflows at once, and no root is complex
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def _is_arithmetic(node: ast.expr) -> bool:
    match node:
        case ast.Name(id="j"):
            return True
        case ast.Constant(value=value):
            return type(value) in (int, float)
        case ast.UnaryOp(op=op, operand=operand):
            return type(op) in _OPERATIONS and _is_arithmetic(operand)
        case ast.BinOp(left=left, op=op, right=right):
            return type(op) in _OPERATIONS and _is_arithmetic(left) and _is_arithmetic(right)
    return False


@cache
def _tree(text: str) -> ast.expr:
    if len(text) > _LONGEST:
        raise ValueError(f"a schedule may have {_LONGEST} characters, and one has {len(text):,}")
    hint = ", as in (j - 1) / (j + 2)"
    if stray := re.search(r"[^\dj.eE+\-*/%() ]+", text, re.ASCII):
        hint = ": write a power with **" if stray[0] == "^" else f", and not {stray[0]!r}"
    elif re.search(r"[\d.)j] *[j(]", text):
        hint = ": write a product with *, as in 2 * j"
    else:
        try:
            if _is_arithmetic(tree := ast.parse(text, mode="eval").body):
                return tree
        except SyntaxError:
            pass
    raise ValueError(
        f"the schedule {text!r} is not arithmetic in j. "
        f"It may hold j, numbers, parentheses and + - * / // % **{hint}"
    )


def _value(node: ast.expr, j: float) -> float:
    match node:
        case ast.Constant(value=int(value) | float(value)):
            result = float(value)
        case ast.UnaryOp(op=op, operand=operand):
            result = _OPERATIONS[type(op)](_value(operand, j))
        case ast.BinOp(left=left, op=op, right=right):
            result = _OPERATIONS[type(op)](_value(left, j), _value(right, j))
        case _:
            result = j
    if not math.isfinite(result):
        raise OverflowError
    return result


@dataclass(frozen=True)
class Formula:
    """λⱼ as a function of j = 1, 2, …, to pass as `momentum`.

    >>> schedule = Formula("(j - 1) / (j + 4)")
    >>> schedule(1), schedule(6)
    (0.0, 0.5)
    """

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise ValueError(f"a schedule must be text, such as 'j / (j + 3)', not {self.text!r}")
        object.__setattr__(self, "text", " ".join(self.text.split()))
        _tree(self.text)

    def __call__(self, j: int) -> float:
        try:
            return _value(_tree(self.text), float(j))
        except ZeroDivisionError:
            fault = "divides by zero"
        except OverflowError:
            fault = "reaches a number too large for floating point"
        except ValueError:
            fault = "takes a root of a negative number, or a negative power of zero,"
        raise ValueError(f"the schedule {self.text!r} {fault} at j = {j}")
