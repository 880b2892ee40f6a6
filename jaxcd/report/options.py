"""The options with which a user shapes figures."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxcd.errors import ArgumentError, first_line, require_choice, require_number, suggest
from jaxcd.report import labels
from jaxcd.results import StoredSweep
from jaxcd.results.records import JobRecord

if TYPE_CHECKING:
    from matplotlib import RcParams

# Within a few per cent of the columns of IEEE, ACM and ICML.
_COLUMNS = {"one": 3.4, "1": 3.4, "two": 7.0, "2": 7.0}
_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}

# A matplotlib style: its name, its file or its settings.
Style = str | Path | Mapping[str, object]


@dataclasses.dataclass(frozen=True)
class FigureOptions:
    """The size, type, rules and names of figures. `Sweep.plot` describes each field."""

    width: str | int | None = None
    font_size: float | None = None
    rules: Sequence[str] | None = None
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    style: Style | None = None

    def check(self, sweep: StoredSweep) -> None:
        """Raises `ArgumentError` for an option that is invalid or names an unknown rule."""
        known = dict.fromkeys(job.rule for job in sweep.jobs)
        for key, rules in {"rules": self.rules or (), "names": self.names}.items():
            for rule in rules:
                require_choice(key, rule, known)
        if self.font_size is not None:
            require_number("font_size", self.font_size, least=4, most=40)
        if not 1.5 <= (3 if self.inches is None else self.inches) <= 40:
            raise ArgumentError("width", self.width, "must be from 1.5in to 40in")
        self.style_settings()

    @property
    def inches(self) -> float | None:
        """The width in inches, or None if each figure chooses its own."""
        if self.width is None or str(self.width) in _COLUMNS:
            return _COLUMNS.get(str(self.width))
        if not (length := re.fullmatch(r"(\d*\.?\d+) ?(in|cm|mm|pt)", str(self.width))):
            hint = "must be one or two, in columns, or a length such as 3.25in, 8.5cm or 252pt"
            raise ArgumentError("width", self.width, hint)
        return float(length[1]) / _PER_INCH[length[2]]

    def shows(self, job: JobRecord) -> bool:
        return not self.rules or job.rule in self.rules

    def name(self, rule: str) -> str:
        return str(self.names.get(rule, rule))

    def label(self, job: JobRecord) -> str:
        return labels.rule_label(job, self.name(job.rule))

    def style_settings(self) -> "Mapping[str, object] | RcParams":
        """Returns the style's own settings, without matplotlib's defaults."""
        if self.style is None or isinstance(self.style, Mapping):
            return self.style or {}
        import matplotlib.style

        if self.style == "default":
            return {"font.family": "sans-serif", "mathtext.fontset": "dejavusans"}
        if self.style in (library := matplotlib.style.library):
            return library[self.style]
        path = Path(self.style).expanduser()
        if not path.is_file():
            hint = suggest(str(self.style), matplotlib.style.available)
            raise ArgumentError("style", self.style, f"no such style or file; {hint}")
        try:
            return matplotlib.rc_params_from_file(path, True, use_default_template=False)
        except (ValueError, OSError) as error:
            raise ArgumentError("style", path, f"mend it ({first_line(error)})") from None


DEFAULT = FigureOptions()
