"""Today's market, the curve configuration and the conventions, as look-ups. Only what is asked for is checked."""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any
from xml.etree.ElementTree import Element

from xvagraph._errors import InputError, Problems, choices
from xvagraph.files._text import quoted
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._legs import Conventions, FxDates
from xvagraph.files.ore._values import calendar, day_count, flag, index_name, plain_name, roll, whole
from xvagraph.inputs._conventions import INDICES, Index

#: A file's name, and its root.
Document = tuple[str, Element]


class Definitions:
    """Elements by kind and id."""

    def __init__(self, documents: list[Document], path: str, key: str) -> None:
        self.source = ", ".join(name for name, _ in documents)
        self._key = key
        self._found: dict[str, dict[str, list[Element]]] = {}
        for element in (each for _, root in documents for each in root.iterfind(path)):
            name = (element.findtext(key) or "").strip()
            self._found.setdefault(element.tag, {}).setdefault(name, []).append(element)

    def of_kind(self, kind: str) -> Mapping[str, list[Element]]:
        return self._found.get(kind, {})

    def element(self, kind: str, name: str) -> Element:
        found = self.of_kind(kind).get(name, [])
        if not found:
            offer = choices(name, self.of_kind(kind), "Defined")
            raise InputError(f"{self.source} has no <{kind}> {quoted(name)}. Add it. {offer}")
        if len(found) > 1:
            raise InputError(f"{self.source} defines the <{kind}> {quoted(name)} twice. Keep one.")
        return found[0]

    @contextmanager
    def open(self, kind: str, name: str) -> Iterator[Fields]:
        """The fields of a definition. What goes wrong in the block is put down to it."""
        element, faults = self.element(kind, name), Problems()
        with faults.gather(f"{self.source}: {kind} {quoted(name)}"), Fields(element) as fields:
            fields.ignore([self._key, "CurveDescription"])
            yield fields
        faults.raise_any()


class TodaysMarket:
    """Which curve serves which purpose, under each market configuration."""

    def __init__(self, documents: list[Document]) -> None:
        self.source = ", ".join(name for name, _ in documents)
        self._sections: dict[tuple[str, str], list[Element]] = {}
        for element in (each for _, root in documents for each in root):
            self._sections.setdefault((element.tag, element.get("id", "default")), []).extend(element)
        self._tables: dict[tuple[str, str], dict[str, list[Element]]] = {}

    def table(self, section: str, configuration: str) -> dict[str, list[Element]]:
        """A section's entries by key. The default configuration fills in what another leaves out."""
        if (section, configuration) not in self._tables:
            if configuration != "default" and ("Configuration", configuration) not in self._sections:
                known = (name for tag, name in self._sections if tag == "Configuration")
                raise InputError(
                    f"{self.source} has no <Configuration> {quoted(configuration)}. "
                    + choices(configuration, known)
                )
            settings = self._sections.get(("Configuration", configuration), [])
            chosen = next((_text(each) for each in settings if each.tag == f"{section}Id"), "") or "default"
            own: dict[str, list[Element]] = {}
            for entry in self._sections.get((section, chosen), []):
                key = plain_name(next((entry.get(each, "") for each in _KEYS if entry.get(each)), ""))
                own.setdefault(key if section == "DefaultCurves" else index_name(key), []).append(entry)
            usual = {} if configuration == "default" else self.table(section, "default")
            self._tables[section, configuration] = usual | own
        return self._tables[section, configuration]

    def entry(self, section: str, key: str, configuration: str) -> str:
        """The text of an entry, such as Yield/EUR/EUR6M."""
        table = self.table(section, configuration)
        if key not in table:
            raise InputError(
                f"{self.source}: <{section}> has no entry for {quoted(key)}. Add it. {choices(key, table)}"
            )
        texts = {"".join(each.itertext()).strip() for each in table[key]}
        if len(texts) > 1:
            raise InputError(f"{self.source}: <{section}> has {quoted(key)} twice. Keep one.")
        return texts.pop()


_KEYS = ("key", "name", "currency", "pair")


def _text(element: Element) -> str:
    return (element.text or "").strip()


def curve_id(spec: str) -> str:
    """The last part of a specification such as Yield/EUR/EUR6M or FXVolatility/EUR/USD/EURUSD."""
    return spec.split("/", 3 if spec.startswith("FXVolatility/") else 2)[-1]


class Indices:
    """The built-in indices, and those that the conventions define."""

    def __init__(self, conventions: Definitions, today: dt.date) -> None:
        self._conventions = conventions
        self._defined = {
            index_name(name): (kind, name)
            for kind in ("IborIndex", "OvernightIndex")
            for name in conventions.of_kind(kind)
        }
        overnight = {name for name, index in INDICES.items() if index.overnight}
        overnight |= {name for name, (kind, _) in self._defined.items() if kind == "OvernightIndex"}
        self.known = Conventions({*INDICES, *self._defined}, overnight, self, cache(self._fx_dates), today)
        #: The indices in use that differ from the built-in ones.
        self.own: dict[str, Index] = {}

    def _fx_dates(self, *pair: str) -> FxDates:
        """By the pair's first convention, as in ORE."""
        for each in (element for named in self._conventions.of_kind("FX").values() for element in named):
            if {(each.findtext(f"{side}Currency") or "").strip() for side in ("Source", "Target")} == set(
                pair
            ):
                fields = Fields(each)
                return FxDates(
                    fields.need("SpotDays", whole),
                    fields.get("AdvanceCalendar", calendar, "NONE"),
                    fields.get("Convention", roll, "following"),
                )
        return FxDates(2, "WEEKENDS", "following")

    def __call__(self, text: str) -> Index:
        name = self.known.checked(text)
        if name in self._defined and name not in self.own:
            kind, written = self._defined[name]
            with self._conventions.open(kind, written) as fields:
                terms: dict[str, Any] = {
                    "calendar": fields.need("FixingCalendar", calendar),
                    "day_count": fields.need("DayCounter", day_count),
                }
                if kind == "IborIndex":
                    terms["tenor"] = name.rpartition("-")[2]
                    terms["fixing_days"] = terms["spot_lag"] = fields.need("SettlementDays", whole)
                    terms["roll"] = fields.need("BusinessDayConvention", roll)
                    terms["end_of_month"] = fields.need("EndOfMonth", flag)
                else:
                    fields.only("SettlementDays", whole, 0)
                self.own[name] = Index(name=name, currency=name[:3], **terms)
        return self.own.get(name) or INDICES[name]
