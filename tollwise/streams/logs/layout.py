"""What `--type` and `--map` say of a log: its kind, and which column holds which field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tollwise.errors import UsageError, quoted, suggestion
from tollwise.streams.events import BY_TYPE, FIELDS, Fields, Kind, PageView


@dataclass(frozen=True, slots=True)
class Layout:
    kind: Kind | None = None
    # Column by field.
    columns: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, event_type: str | None, columns: Mapping[str, str] | None) -> "Layout":
        if event_type is not None and event_type not in BY_TYPE:
            hint = suggestion(event_type, BY_TYPE)
            raise UsageError(f"--type {quoted(event_type)} is unknown; {hint}")
        for name in columns or {}:
            if name not in FIELDS:
                hint = suggestion(name, FIELDS)
                raise UsageError(
                    f"--map takes FIELD=COLUMN, and {quoted(name)} is no field; {hint}"
                )
        return cls(BY_TYPE.get(event_type or ""), dict(columns or {}))

    def renamed(self, record: Fields) -> Fields:
        """A JSON record with its mapped members under their fields' names."""
        if not self.columns:
            return record
        mapped = {name: record[key] for name, key in self.columns.items() if key in record}
        if "id" in self.columns.values():
            mapped.setdefault("id", None)
        return {**record, **mapped}

    def positions(self, header: Sequence[str]) -> dict[str, int]:
        """Where each field lies in a row. Raises ValueError if the header leaves that open."""
        found = {}
        for name in FIELDS:
            places = places_of(header, self.columns.get(name, name)) or places_of(header, name)
            if len(places) > 1:
                raise ValueError(f"{len(places)} columns are named {quoted(header[places[0]])}")
            if places:
                found[name] = places[0]
        # A column named id that holds readers or articles would make repeats of their events.
        if "id" not in self.columns and list(found.values()).count(found.get("id", -1)) > 1:
            del found["id"]
        # Where each row says what it is, only what all kinds share must be there.
        needed = self.kind.REQUIRED if self.kind else PageView.REQUIRED[:2]
        for group in needed:
            if found.keys().isdisjoint(group):
                name, listed = group[0], ", ".join(map(quoted, header[:20]))
                sought = f"{quoted(self.columns[name])} " if name in self.columns else ""
                raise ValueError(
                    f"no column {sought}for {' or '.join(group)} among {listed}; "
                    f"name it with --map {name}=COLUMN"
                )
        return found

    def absent_from(self, header: Sequence[str]) -> set[str]:
        """The mapped columns that `header` lacks."""
        return {column for column in self.columns.values() if not places_of(header, column)}


def places_of(header: Sequence[str], column: str) -> list[int]:
    exact = [n for n, name in enumerate(header) if name == column]
    return exact or [n for n, name in enumerate(header) if _plain(name) == _plain(column)]


def _plain(name: str) -> str:
    return name.casefold().replace(" ", "").replace("_", "").replace("-", "")
