"""Markdown tables that also line up in a terminal."""

from collections.abc import Iterable, Sequence


def markdown_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [
        [" ".join(str(cell).split()).replace("|", r"\|") for cell in row] for row in [heads, *rows]
    ]
    if len(lines) == 1:
        return "None."
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
