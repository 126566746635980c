"""Text for people, in aligned columns."""

from collections.abc import Sequence


def columns(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """`align` has `<` or `>` for each column, and its last serves for any more."""
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(len(row[k]) for row in rows if k < len(row)) for k in range(max(map(len, rows), default=0))]
    sides = align.ljust(len(widths), align[-1])
    return ["  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=False)).rstrip() for row in rows]


def plain(text: str) -> str:
    """Without anything that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
