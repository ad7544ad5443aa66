r"""Reading rows and demands as papers print them: `2*A1 + B2`, `A_{1,2} \oplus W_{2,13}`, `A,A,B`.

Packets count from 1 if the rows allow that, else from 0, and else their subscripts are names.
"""

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count
from typing import NamedTuple

from codedcast.errors import InputError, SchemeError
from codedcast.limits import require_within
from codedcast.scheme.linear_rows import (
    MAX_ALL_TERMS,
    MAX_ENTRIES,
    MAX_ROWS,
    MAX_TERMS,
    DeliveryTable,
    Row,
)
from codedcast.values.arguments import ordered, refusal, whole
from codedcast.values.names import letters, natural_key

# A row as a caller gives it: a text, or (file, packet) and (file, packet, weight) from 1.
GivenRow = str | Iterable[Sequence[int]]
PLUSES = ("+", "⊕", "\\oplus")

_PLUS = re.compile("|".join(map(re.escape, PLUSES)))
_PLAIN_DIGITS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_LATEX = (
    (r"\$|\\[,;:! ]", ""),
    (r"\\(?:cdot|times)", "*"),
    (r"\\(?:emptyset|varnothing|phi)", "∅"),
    (r"\\(?=[{}])", ""),
)
_SUPERSCRIPT = r"(?:\^(\w|\{[^{}]+\}))?"
_TERM = re.compile(
    rf"(?:([0-9]{{1,6}})\s*[*·×]?\s*)?([A-Z]{{1,3}}|[a-z]{{1,3}}){_SUPERSCRIPT}"
    rf"_?(?:([0-9]{{1,6}}|∅)|\{{((?:[^{{}}]|\{{[^{{}}]*\}})*)\}}){_SUPERSCRIPT}"
)
_LONGEST_TERM = 200
_PACKET_NAME = re.compile(r"[A-Za-z0-9,()^∅]{1,60}")
_NUMBER = re.compile("[0-9]{1,6}")
_FILE = re.compile("[A-Z]{1,3}|[0-9]{1,6}")


class _Term(NamedTuple):
    weight: int
    file: str
    packet: str


@lru_cache(maxsize=8192)
def _parse(text: str) -> _Term | None:
    text = text.strip().translate(_PLAIN_DIGITS)
    for form, plain in _LATEX:
        text = re.sub(form, plain, text)
    if len(text) > _LONGEST_TERM or not (match := _TERM.fullmatch(text.strip())):
        return None
    above = match[3] or match[6]
    name = (match[4] or match[5]).replace("{}", "∅") + (f"^{above}" if above else "")
    return _Term(int(match[1] or 1), match[2], re.sub(r"[\s{}]", "", name) or "∅")


def count_terms(rows: object) -> int:
    """Without reading them, so that a limit is quick to refuse."""
    if not isinstance(rows, list | tuple):
        return 0
    sizes = (
        sum(map(row.count, PLUSES)) + 1 if isinstance(row, str) else len(row)
        for row in rows
        if isinstance(row, str | list | tuple)
    )
    return sum(sizes)


@dataclass(frozen=True)
class Notation:
    """What a row may name. `generic` is the letter of W_{file,packet}, if rows may have that."""

    files: int
    packets: tuple[str, ...]
    field_bits: int = 8
    first_file: int = 1
    generic: str = ""
    # What to add when a packet is unknown.
    hint: str = ""

    @classmethod
    def of(
        cls,
        files: int,
        packets: int | Sequence[str],
        field_bits: int,
        rows: Iterable[object],
        asked: Iterable[str],
    ) -> "Notation":
        """The one that suits these lists of `rows`, and the files that are `asked` for."""
        texts = (row for own in rows if isinstance(own, list | tuple) for row in own)
        written = {term for row in texts if isinstance(row, str) for term in _PLUS.split(row)}
        terms = [term for term in map(_parse, written) if term]
        capitals = {term.file for term in terms if term.file.isupper()} or {"W"}
        generic = min(capitals) if len(capitals) == 1 else "W"
        if _file_of(generic) < files and capitals != {"W"}:
            generic = "W" if _file_of("W") >= files else ""
        notation = cls(files, (), field_bits, generic=generic)
        terms = list(map(notation._split, terms))
        if any(re.fullmatch("0+", name) for name in (*(t.file for t in terms), *asked)):
            notation = replace(notation, first_file=0)
        if not isinstance(packets, int):
            return replace(notation, packets=tuple(packets))
        return notation._with_packets(packets, sorted({t.packet for t in terms}, key=natural_key))

    def _with_packets(self, packets: int, names: Sequence[str]) -> "Notation":
        numbers = [int(name) if _NUMBER.fullmatch(name) else -1 for name in names]
        for first in (1, 0):
            if all(first <= number < first + packets for number in numbers):
                return replace(self, packets=tuple(map(str, range(first, first + packets))))
        if len(names) == packets:
            return replace(self, packets=tuple(names))
        listed = "; ".join(names[:12]) + "; …" * (len(names) > 12)
        hint = f", or any {packets} names, where the rows have {len(names):,}: {listed}"
        return replace(self._with_packets(packets, ()), hint=hint)

    @cached_property
    def counts_packets(self) -> bool:
        """Whether the packets have an order, as numbers from 0 or 1 do and names do not."""
        orders = (map(str, range(first, first + len(self.packets))) for first in (0, 1))
        return self.packets in map(tuple, orders)

    def rows(
        self,
        given: object,
        whose: str,
        where: tuple[str | int, ...],
        demand: Sequence[int] = (),
        variables: dict[str, int] | None = None,
    ) -> tuple[Row, ...]:
        """A row whose terms all cancel is left out. New letters are added to `variables`."""
        try:
            rows = ordered(given, whose, 'a list of rows such as ["A1 + B1", "2*A2"]')
        except InputError as error:
            raise SchemeError(str(error), where) from None
        require_within(len(rows), MAX_ROWS, f"rows in {whose}", where)
        require_within(count_terms(rows), MAX_TERMS, f"terms in {whose}", where)
        read = []
        for index, row in enumerate(rows):
            try:
                read.append(self._row(row, demand, variables))
            except InputError as error:
                raise SchemeError(f"row {index + 1} of {whose}: {error}", (*where, index)) from None
        return tuple(filter(None, read))

    def table(self, given: Mapping[object, object], clients: int) -> DeliveryTable:
        entries: dict[tuple[int, ...], tuple[Row, ...]] = {}
        for written, rows in given.items():
            where, quoted = ("delivery", str(written)), reprlib.repr(written)
            try:
                key, variables = self._key(_words(written, clients))
                if key in entries:
                    raise InputError("an earlier key means the same")
            except InputError as error:
                raise SchemeError(f"the demand {quoted}: {error}", where) from None
            entries[key] = self.rows(rows, f"the delivery for {quoted}", where, key, variables)
            if variables and len(variables) > self.files:
                raise SchemeError(
                    f"the pattern {quoted} and its rows have {len(variables)} letters, each for "
                    f"another file, but there are {self.files} files",
                    where,
                )
        return DeliveryTable(self.files, entries).complete(clients)

    def file(self, name: str) -> int:
        file = int(name) - self.first_file if name.isdigit() else _file_of(name)
        return self._within_files(file, name)

    def _key(self, words: Sequence[str]) -> tuple[tuple[int, ...], dict[str, int] | None]:
        """The files asked for or, for a pattern, its variables and their letters."""
        if all(re.fullmatch("[a-z]{1,3}", word) for word in words):
            variables = dict(zip(dict.fromkeys(words), count()))
            return tuple(~variables[word] for word in words), variables
        if not all(map(_FILE.fullmatch, words)):
            raise InputError(
                "it must be files, as in A,A,B, or a pattern in small letters, as in x,x,y; "
                "idle clients need no entry"
            )
        return tuple(map(self.file, words)), None

    def _row(self, row: object, demand: Sequence[int], variables: dict[str, int] | None) -> Row:
        if isinstance(row, str):
            terms = [self._written(term, demand, variables) for term in _PLUS.split(row)]
        else:
            expected = 'a text such as "2*A1 + B2", or a list such as [(1, 1, 2), (2, 2)]'
            terms = [self._numbered(term) for term in ordered(row, "it", expected)]
        weights: dict[tuple[int, int], int] = {}
        for file, packet, weight in terms:
            if weight >> self.field_bits:
                wider = "; field_bits may be 16" if self.field_bits == 8 else ""
                raise InputError(
                    f"it has the weight {weight}, but in GF(2^{self.field_bits}) the weights are "
                    f"0 to {2**self.field_bits - 1}{wider}"
                )
            weights[file, packet] = weights.get((file, packet), 0) ^ weight
        return tuple((file, packet, w) for (file, packet), w in weights.items() if w)

    def _split(self, term: _Term) -> _Term:
        """In W_{1,12} the subscript starts with the file."""
        file, comma, packet = term.packet.partition(",")
        return _Term(term.weight, file, packet) if comma and term.file == self.generic else term

    def _written(
        self, text: str, demand: Sequence[int], variables: dict[str, int] | None
    ) -> tuple[int, int, int]:
        text = text.strip()
        if not (term := _parse(text)) or not _PACKET_NAME.fullmatch(self._split(term).packet):
            hint = "; in this field minus is the same as plus" if re.search("[-−]", text) else ""
            raise InputError(
                f"{reprlib.repr(text)} is not a term such as 2*B3, A_{{1,2}} or W_{{1,12}}{hint}"
            )
        weight, name, packet = self._split(term)
        if _FILE.fullmatch(name):
            file = self.file(name)
        elif asker := re.fullmatch(r"d_?\(?([0-9]{1,3})\)?", name):
            if not 1 <= int(asker[1]) <= len(demand):
                raise InputError(f"in {text!r}, {name} must be a client's demand, from d_1")
            file = demand[int(asker[1]) - 1]
        elif variables is not None and re.fullmatch("[a-z]{1,3}", name):
            file = ~variables.setdefault(name, len(variables))
        else:
            raise InputError(
                f"{text!r} has the file {name}, but outside a pattern files are A, B, …"
            )
        return file, self._packet(packet), weight

    @cached_property
    def _places(self) -> dict[str, int]:
        return dict(zip(self.packets, count()))

    def _packet(self, name: str) -> int:
        key = str(int(name)) if self.counts_packets and _NUMBER.fullmatch(name) else name
        if key not in self._places:
            known = f"{self.packets[0]} to {self.packets[-1]}"
            known = known if self.counts_packets else "; ".join(self.packets[:12])
            raise InputError(f"it has packet {name}, but they are {known}{self.hint}")
        return self._places[key]

    def _numbered(self, term: object) -> tuple[int, int, int]:
        expected = "(file, packet) or (file, packet, weight)"
        numbers = [whole(n, "a number in a term") for n in ordered(term, "a term", expected)]
        if len(numbers) not in (2, 3):
            raise refusal(term, "a term", expected)
        file, packet, weight = (*numbers, 1)[:3]
        if not 1 <= packet <= len(self.packets):
            raise InputError(f"it has packet {packet}, but they are 1 to {len(self.packets)}")
        return self._within_files(file - 1, file), packet - 1, weight

    def _within_files(self, file: int, name: object) -> int:
        if not 0 <= file < self.files:
            numbers = f"{self.first_file} to {self.first_file + self.files - 1}"
            known = f"A to {letters(self.files - 1)}, or {numbers}"
            raise InputError(f"it has the file {name}, but the files are {known}")
        return file


def asked_in(given: Mapping[object, object], clients: int) -> set[str]:
    """The files that a table's keys name. A table that is too large is refused first."""
    require_within(len(given), MAX_ENTRIES, "demands in the delivery", ("delivery",))
    terms = sum(map(count_terms, given.values()))
    require_within(terms, MAX_ALL_TERMS, "terms in the delivery", ("delivery",))
    asked: set[str] = set()
    for key in given:
        with suppress(InputError):
            asked.update(_words(key, clients))
    return asked


def packet_name(given: object) -> str:
    """A name in a table of packets, spelt as it is in a row's subscript."""
    term = _parse(f"A_{{{given}}}")
    if term is None or not _PACKET_NAME.fullmatch(term.packet):
        message = f"{reprlib.repr(given)} is not a packet's name such as 12 or 1,2"
        raise SchemeError(message, ("packets", str(given)))
    return term.packet


def read_demand(text: str, what: str, clients: int, files: int) -> tuple[int | None, ...]:
    """From A,B,A or ABA or 1,2,1, with - for an idle client. The files come numbered from 1."""
    try:
        words, notation = _words(text.upper(), clients), Notation(files, ())
        if not all(word == "-" or _FILE.fullmatch(word) for word in words):
            raise InputError("it must be files, as in A,B,A or 1,2,1, with - for an idle client")
        return tuple(None if word == "-" else notation.file(word) + 1 for word in words)
    except InputError as error:
        raise InputError(f"{what} {reprlib.repr(text)}: {error}") from None


def _words(key: object, clients: int) -> list[str]:
    """One for each client."""
    if isinstance(key, str):
        words = key.strip("()[]$ ").replace(",", " ").split()
        words = list(words[0]) if len(words) == 1 and len(words[0]) == clients else words
    else:
        words = list(map(str, ordered(key, "it", 'a text such as "A,A,B", or (1, 1, 2)')))
    if len(words) != clients:
        raise InputError(f"it has {len(words)} entries, but there are {clients} clients")
    return words


def _file_of(name: str) -> int:
    number = 0
    for letter in name:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
