"""Give series short names that tell them apart."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucm_pymc.data.reader import words
from ucm_pymc.data.reader.labels import read_label
from ucm_pymc.data.reader.numbers import BLANK, read_number
from ucm_pymc.data.reader.roles import Block

_CODE = re.compile(r"[A-Z0-9_.:@()/,\-]+")
# How readily a level goes into a name.
MNEMONIC, TITLE, WORDS, CODES, PARTIAL, PARENT, PREAMBLE, BOOKKEEPING, NUMBERS = range(9)


class Level(NamedTuple):
    """A header row or a key column, with its text for each series."""

    rank: int
    texts: list[str]
    is_key: bool = False


def rank_of(caption: str, texts: Sequence[str]) -> int:
    """Rank a level by its own caption, folded, and by the look of its texts."""
    filled = [text for text in list(dict.fromkeys(texts))[:50] if text]
    if not any(re.search(r"[^\W\d_]", text) and not read_number(text) for text in filled):
        return NUMBERS
    if words.MNEMONIC.fullmatch(caption):
        return MNEMONIC
    if any(p.search(caption) for p in (words.BOOKKEEPING, words.OTHER_DATE, words.STATUS)):
        return BOOKKEEPING
    if all(words.VALUE.fullmatch(words.plain(text)) for text in filled):
        return BOOKKEEPING
    if "" in texts:
        return PARTIAL
    if words.CODE.search(caption) or all(map(_CODE.fullmatch, filled)):
        return CODES
    return WORDS


def header_levels(block: Block, values: list[int]) -> list[Level]:
    """Return what the header rows say about each value column."""
    sheet, column = block.sheet, block.axis.columns[0]
    if wrapped := _wrapped(block, values):
        return [Level(WORDS, wrapped)]
    levels: list[Level] = []
    told = [()] * len(values)
    for row in reversed(block.header_rows):
        texts = [sheet.text(row, c) for c in values]
        # A merged heading is needed only where the rows below it leave columns alike.
        if levels and "" in texts and len(set(told)) < len(told):
            texts = _spread(block, row, values, told) or texts
        if not any(texts):
            continue
        caption = words.plain(sheet.text(row, column))
        rank = rank_of(caption if len(caption) < 40 else "", texts)
        if not sheet.across:
            rank = _rank_header(block, row, texts, rank)
        levels.insert(0, Level(rank, texts))
        if rank != NUMBERS:
            told = [(text, *rest) for text, rest in zip(texts, told, strict=True)]  # type: ignore[misc]
    if sheet.across and block.header_rows:
        levels.insert(0, Level(PARENT, _parents(block, values)))
    return levels


def _wrapped(block: Block, values: list[int]) -> list[str]:
    """Return whole names if the header breaks them over rows, each as many as it needs."""
    sheet, rows = block.sheet, block.header_rows
    if sheet.across or len(rows) < 3:
        return []
    filled = sheet.kinds[np.ix_(range(rows[0], rows[-1] + 1), values)] != BLANK
    # Each name stands on the last row and has no hole.
    stacked = filled[::-1].cumprod(axis=0)[::-1].astype(bool)
    heights = stacked.sum(axis=0)
    tallest = int(heights.max())
    if tallest < 3 or heights.min() in (0, tallest) or np.median(heights) < 2:
        return []
    top = rows[-1] + 1 - tallest
    captions = sum(bool(sheet.text(r, block.axis.columns[0])) for r in range(top, rows[-1]))
    if (filled != stacked)[-tallest:].any() or captions == tallest - 1:
        return []
    stacks = [[sheet.text(row, c) for row in range(top, rows[-1] + 1)] for c in values]
    if any(read_label(stack[-1]) for stack in stacks):
        return []
    # A title or a merged heading also leaves blanks, but starts over the first column, and its
    # words do not turn up on other rows.
    places = {(text, row) for stack in stacks for row, text in enumerate(stack) if text}
    if heights[0] == tallest and len(places) == len({text for text, _ in places}):
        return []
    names = ["; ".join(filter(None, stack)) for stack in stacks]
    return names if len(set(names)) == len(names) else []


def _rank_header(block: Block, row: int, texts: list[str], rank: int) -> int:
    """Weigh a row above the columns by its caption and by how close to them it stands."""
    sheet, column, last = block.sheet, block.axis.columns[0], block.header_rows[-1]
    caption = words.plain(sheet.text(row, column))
    if rank not in (WORDS, CODES, PARTIAL):
        return rank
    if words.TITLE.fullmatch(caption):
        return TITLE
    if words.names_time(caption) and not sheet.text(row, column).endswith(":"):
        return rank if rank == PARTIAL else TITLE if len(texts) == 1 else WORDS
    # Over a proper header, rows that stand apart or have captions of their own are a preamble.
    apart = (sheet.kinds[row:last] == BLANK).all(axis=1).any()
    if words.names_time(sheet.text(last, column)) and (apart or caption):
        return PREAMBLE
    abbreviations = all(map(str.isalpha, texts)) and not words.CODE.search(caption)
    return WORDS if abbreviations else rank


def _spread(block: Block, row: int, values: list[int], below: Sequence[tuple]) -> list[str]:
    """Repeat each heading over the blank cells to its right, unless the row is no such heading."""
    spread, last, previous = {}, "", ""
    for column in block.columns[block.columns > block.axis.columns[0]].tolist():
        text = block.sheet.text(row, column)
        if text and text == previous:
            return []
        last, previous = text or last, text
        spread[column] = last
    return [
        spread.get(c, "") if any(under) else block.sheet.text(row, c)
        for c, under in zip(values, below, strict=True)
    ]


def _parents(block: Block, values: list[int]) -> list[str]:
    """Return the line that each line is indented under, or else the heading above it."""
    sheet = block.sheet
    columns = block.columns[block.columns > block.axis.columns[0]].tolist()
    row = max(block.header_rows, key=lambda r: sum(len(sheet.text(r, c)) for c in values[:50]))
    empty = (sheet.kinds[np.ix_(block.rows, columns)] == BLANK).all(axis=0)
    parents: dict[int, str] = {}
    stack: list[tuple[int, str]] = []
    heading = ""
    for column, is_heading in zip(columns, empty, strict=True):
        raw, text = str(sheet.cells.raw[sheet.codes[row, column]]), sheet.text(row, column)
        if not text:
            continue
        indent = len(raw) - len(raw.lstrip())
        while stack and stack[-1][0] >= indent:
            stack.pop()
        parents[column] = stack[-1][1] if stack else heading
        stack.append((indent, text.rstrip(":")))
        if is_heading:
            heading = text.rstrip(":")
    return [parents.get(column, "") for column in values]


def choose_names(levels: list[Level], count: int, across: bool) -> list[str]:
    """Join as few levels as tell the series apart, the most readable first."""
    order = sorted(range(len(levels)), key=lambda i: levels[i].rank)
    if count == 1:
        return [_lone_name(levels, 0, across) or "value"]
    parts: list[dict[int, str]] = [{} for _ in range(count)]
    for i in order:
        sofar = [tuple(part.values()) for part in parts]
        tally = Counter(sofar)
        alike = [s for s, name in enumerate(sofar) if tally[name] > 1 or not name]
        texts = levels[i].texts
        split = len({(sofar[s], texts[s]) for s in alike}) > len({sofar[s] for s in alike})
        if split or (len(set(texts)) > 1 and any(texts[s] and not sofar[s] for s in alike)):
            for s in range(count) if 2 * len(alike) > count else alike:
                if texts[s]:
                    parts[s][i] = texts[s]
    names = [_join([part[i] for i in sorted(part)]) for part in parts]
    return [
        name or _lone_name(levels, s, across) or f"series {s + 1}" for s, name in enumerate(names)
    ]


def _lone_name(levels: list[Level], series: int, across: bool) -> str:
    """Name a series that needs no telling apart by its most telling one or two labels."""
    usable = [level for level in levels if level.texts[series] and level.rank != PARENT]
    telling = [level for level in usable if level.rank < BOOKKEEPING]
    telling = [level for level in telling if not level.is_key] or telling
    if not telling:
        return usable[-1].texts[series] if usable else ""
    best = min(level.rank for level in telling)
    texts = [level.texts[series] for level in telling if level.rank == best]
    several = across or telling[0].is_key
    if best == CODES and several:
        return _join(texts[-6:])
    longest = sorted(texts, key=len)[-2 if several else -1 :]
    return _join([text for text in texts if text in longest])


def _join(texts: list[str]) -> str:
    return "; ".join(dict.fromkeys(text.strip(" ;") or text for text in texts))


def make_unique(names: list[str]) -> list[str]:
    """Append a count to names that are still alike."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} ({seen[name]})" in taken:
                seen[name] += 1
            name = f"{name} ({seen[name]})"
            taken.add(name)
        result.append(name)
    return result
