"""The keyword cards of an Abaqus input file, and the sets that they define."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from eigcluster._domains.reading.source import Source, damaged
from eigcluster._errors import InputError

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


@dataclass(frozen=True, eq=False)
class Card:
    """A keyword in capitals and without spaces, its parameters, and its lines of data."""

    keyword: str
    parameters: dict[str, str]
    body: str

    def get(self, name: str) -> str:
        """A parameter's value, or nothing."""
        return self.parameters.get(name, "")

    def words(self) -> list[str]:
        """The entries of its data."""
        return [word for raw in re.split("[,\n]", self.body) if (word := raw.strip('" \t'))]


def cards_of(source: Source) -> list[Card]:
    """The cards that bear on the one mesh in a file, and in those that it includes."""
    lines = source.with_includes(r"^\s*\*INCLUDE\s*,\s*INPUT\s*=([^,\n]*).*")
    cards, inside = [], []
    for text in re.split(r"(?m)^\s*\*", re.sub(r"(?m)^\s*\*\*.*\n", "", lines))[1:]:
        line, _, body = text.partition("\n")
        keyword, *pairs = (word.partition("=") for word in line.split(","))
        parameters = {key.strip().upper(): value.strip('" \t') for key, _, value in pairs}
        card = Card("".join(keyword[0].upper().split()), parameters, body)
        if card.keyword in ("PART", "ASSEMBLY", "INSTANCE", "STEP"):
            inside.append(card.keyword)
        elif inside and card.keyword == f"END{inside[-1]}":
            inside.pop()
        _check(card)
        # An assembly's own nodes are points of reference, with numbers that its part has too.
        own = card.keyword in ("NODE", "ELEMENT", "NSET", "ELSET") and not card.get("INSTANCE")
        if not (own and inside == ["ASSEMBLY"]):
            cards.append(card)
    if inside:
        raise damaged(f"its *{inside[-1]} has no end")
    if any(sum(card.keyword == word for card in cards) > 1 for word in ("PART", "INSTANCE")):
        raise InputError(
            "It has several parts or instances, which share no nodes. Merge them into one part."
        )
    return cards


def _check(card: Card) -> None:
    elsewhere = card.get("INPUT") or card.get("SYSTEM").upper() not in ("", "R")
    if (card.keyword in _GENERATORS and card.body) or (
        card.keyword in ("NODE", "ELEMENT") and elsewhere
    ):
        raise InputError(
            f"Its card *{card.keyword} makes or moves nodes or elements. List them in Cartesian "
            "coordinates, in the file or in one that it has by *INCLUDE."
        )


def placed(x: np.ndarray, cards: list[Card]) -> np.ndarray:
    """A part's nodes where its instance has them: moved, and then turned about an axis."""
    for card in (card for card in cards if card.keyword == "INSTANCE" and card.body):
        shift, start, end, degrees = np.split(np.array(card.words(), float), [3, 6, 9])
        x = x + shift
        if len(degrees):
            axis = (end - start) / np.linalg.norm(end - start)
            x = start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(x - start)
    return x


def members(card: Card, numbers: np.ndarray, known: dict[str, np.ndarray]) -> np.ndarray:
    """Which ``numbers`` a set has. It may name the ``known`` sets, whose keys are in capitals."""
    if "GENERATE" not in card.parameters:
        return named(card.words(), numbers, known)
    chosen = np.zeros(len(numbers), bool)
    for line in card.body.splitlines():
        first, last, step, *_ = *map(int, line.replace(",", " ").split()), 1
        chosen |= (first <= numbers) & (numbers <= last) & ((numbers - first) % step == 0)
    return chosen


def named(words: list[str], numbers: np.ndarray, known: dict[str, np.ndarray]) -> np.ndarray:
    """The same for a list of numbers and names, which may start with an instance's name."""
    words = [word if word in known else word.rpartition(".")[2] for word in map(str.upper, words)]
    chosen = np.isin(numbers, [int(word) for word in words if word.isdecimal()])
    for word in known.keys() & words:
        chosen |= known[word]
    return chosen
