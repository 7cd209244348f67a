"""The vocabulary in which a format is declared.

A column is named by its alternatives in order of preference, as in ``"Reverse | Decoy"``. Case, spaces and
punctuation do not count. Where only its presence matters, ``"* Area"`` or ``"Area *"`` names it by one end.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from protmiss.experiment.io.tables import Table

YES = r"(?i)^(\+|1(\.0)?|t|true|y|yes|x|wahr|vrai|verdadero|vero|waar)$"
NO = r"(?i)^(0(\.0)?|f|false|n|no|falsch|faux|falso|onwaar)$"
DESCRIPTIONS = (
    "Fasta headers | Fasta header | PG.FastaHeaders | Description | Protein Description | Descriptions"
    " | Protein Descriptions | Master Protein Descriptions | PG.ProteinDescriptions"
)
"""The columns of any format in which a gene may follow ``GN=``."""


class ValueColumn(NamedTuple):
    """A column of intensities, with the run and the channel that its header names, if any."""

    at: int
    run: str = ""
    channel: str = ""
    condition: str = ""


@dataclass(frozen=True)
class Spread:
    """Intensity columns whose headers carry the run, the channel or both.

    Attributes
    ----------
    quantity
        What the program calls the quantity, and ``--quantity`` takes.
    pattern
        Matches a whole header, with the groups ``run``, ``channel`` and ``condition``.
        A space stands for any separator.
    needs
        A column that must be present for the pattern to count.
    skip
        Columns that the pattern would match by mistake.
    is_on_request
        Read only if its quantity is asked for.
    """

    quantity: str
    pattern: str
    needs: str = ""
    skip: str = ""
    is_on_request: bool = False


def every_other_column(skip: str = "", quantity: str = "each run's column", needs: str = "") -> Spread:
    """Declare columns that are headed by a bare run's name. Each is a run only on evidence."""
    return Spread(quantity, "(?P<run>.+)", needs, skip)


EVERY_QUANTITY = "^"


@dataclass(frozen=True)
class Flag:
    """A filter on rows whose text in `column` matches `pattern`.

    The effect ``drop`` removes the row. ``blank`` keeps its feature but makes the value missing.
    A filter is not applied if its column is absent, or if the column `unless` is present.
    """

    name: str
    column: str
    pattern: str = YES
    meaning: str = "is set"
    effect: Literal["drop", "blank"] = "drop"
    unless: str = ""


@dataclass(frozen=True)
class QValue:
    """A filter on rows whose q-value is above the user's threshold for that `level`.

    A row without a q-value passes, unless one `is_required`.
    """

    name: str
    column: str
    level: Literal["peptide", "protein", "protein in run", "transfer"] = "peptide"
    effect: Literal["drop", "blank"] = "drop"
    is_required: bool = False


@dataclass(frozen=True)
class Sites:
    """How a table whose unit is a modified site says which site a row is of.

    Attributes
    ----------
    name
        Is given the protein's cell and those of `columns`, empty where a column is absent, and returns the
        parent protein and the site. None if the user has named the column that is to have one result.
    needs
        The columns without which no site can be named.
    probability
        The column of localisation probabilities.
    own_filter
        What to tell the user of the program's own filter, if there is no such column.
    unlocalised
        A pattern in the first of `columns` that marks a row without any localised site.
    modification
        The column that says which modification a row is of.
    has_features
        A site may have several precursors or peptides. Otherwise a second one is noted.
    lists_every_member
        A site has rows for each member of its protein group.
    is_users_own
        Rows without values stay, and in a long table the first of `columns` may describe the runs instead.
    """

    columns: tuple[str, ...]
    name: Callable[..., tuple[str, str]] | None
    needs: tuple[str, ...] = ()
    probability: str = ""
    own_filter: str = ""
    unlocalised: str = ""
    modification: str = ""
    has_features: bool = False
    lists_every_member: bool = False
    is_users_own: bool = False


@dataclass(frozen=True)
class Format:
    """One layout of one program's export. Layouts of the same file share a `name`.

    Attributes
    ----------
    signature, without
        Columns that must be present, besides the essential ones, and absent, to recognise the file.
    recognise
        Stands in for the signature, where the header alone does not show the layout.
    hallmark
        Needed if other programs' tables can have the signature too: columns that are this program's alone.
        Without one of them, no message names the program, and no doubtful column is passed over.
    tidy_protein
        Reduces a protein's cell to its name.
    group
        Numbers the protein groups, where each member of a group has rows of its own.
    sequence, modifications, charge, fragment
        What tells features apart. Without a sequence, each row is a whole protein.
    precursor
        Stands for sequence and charge together, where either is absent.
    trim
        A pattern to remove from sequences.
    run, channel, intensity
        The columns of a long table.
    spread
        Intensity columns other than `intensity`. The first that matches any column is used.
    picked
        The intensity columns, where the user has named them.
    floor
        The value that the program writes for no signal.
    raw_intensity
        Read instead of `intensity` when quantities that the program has not normalised are asked for.
    normalised
        A pattern found in the headers of the intensities that the program normalises by default.
    label
        Tells light peptides from their heavy references.
    channel_tag
        A pattern in sequences whose group names the channel, where no column does.
    precursor_mz
        Tells the labels apart where there is no `label`, and shows up forms that share a sequence.
    ion
        Number the measured ions, where an ion has a row for each identification. The first is needed.
    spectrum
        Tells which rows, one a channel, come from the same spectrum.
    rank
        Picks among repeated rows, lowest first, instead of the intensity.
    isotopes
        A pattern in `fragment` that marks isotope peaks, which are summed.
    annotations
        Sample-table columns that the file itself holds, each perhaps with a pattern that picks out a part.
        ``export_group`` and ``export_file`` are other names that a sample table may use for a run.
    has_repeats
        Several rows for one feature and run are normal, and no cause for a warning.
    has_copies
        They are normal as long as their values agree.
    is_curated
        The rows are features as they stand: a sequence is optional, and may recur under other proteins.
    may_be_logged
        The program writes either linear or log2 values, so their size decides which.
    reshape
        Makes a plain table of a pivoted one, or of one with several header rows.
    sites
        Makes the unit a modified site, whose parent is in `protein`.
    """

    name: str
    protein: str
    signature: tuple[str, ...] = ()
    without: str = ""
    recognise: Callable[[Table], bool] | None = None
    hallmark: str = ""
    tidy_protein: Callable[[str], str] | None = None
    group: str = ""
    gene: str = ""
    sequence: str = ""
    modifications: tuple[str, ...] = ()
    charge: str = ""
    precursor: str = ""
    fragment: tuple[str, ...] = ()
    trim: str = ""
    run: str = ""
    channel: str = ""
    intensity: str = ""
    spread: tuple[Spread, ...] = ()
    picked: tuple[ValueColumn, ...] = ()
    floor: float = 0
    raw_intensity: str = ""
    normalised: str = ""
    label: str = ""
    channel_tag: str = ""
    precursor_mz: str = ""
    ion: tuple[str, ...] = ()
    spectrum: str = ""
    rank: str = ""
    isotopes: str = ""
    filters: tuple[Flag | QValue, ...] = ()
    annotations: Mapping[str, str | tuple[str, str]] = field(default_factory=dict)
    has_repeats: bool = False
    has_copies: bool = False
    is_curated: bool = False
    may_be_logged: bool = False
    reshape: Callable[[Table], Table] | None = None
    sites: Sites | None = None
