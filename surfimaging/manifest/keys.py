"""The manifest's keys, with their types and defaults."""

import codecs
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from surfimaging.formats.numbers import Decimal
from surfimaging.formats.text import fold
from surfimaging.models import SAVED_MODELS

FIELD = re.compile(r"\{([^{}]+)\}")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_text(value: Any) -> Any:
    """Cells are compared as text, so `where = { visit = 1 }` means "1"."""
    return value if isinstance(value, list | dict) else str(value).strip()


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _portable(path: str) -> str:
    if "\0" in path:
        raise ValueError("a path cannot hold a null character")
    return path.replace("\\", "/")


def _with_id(pattern: str) -> str:
    pattern = re.sub(r"\{\s*id\s*\}", "{id}", pattern, flags=re.IGNORECASE)
    if "{id}" not in pattern:
        raise ValueError('the pattern needs {id} where the participant\'s id stands, as in "scans/{id}.csv"')
    return pattern


def _known_encoding(name: str) -> str:
    try:
        b"text".decode(name, errors="ignore")
    except LookupError:
        raise ValueError(f'"{name}" is no known encoding; "cp1252", "cp1250" and "shift_jis" are') from None
    return codecs.lookup(name).name


def _saved_model(name: str) -> str:
    if name not in SAVED_MODELS:
        raise ValueError(f'"{name}" is not one of the models that can predict: {", ".join(SAVED_MODELS)}')
    return name


Text = Annotated[str, BeforeValidator(_as_text)]
Name = Annotated[Text, Field(min_length=1)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]
Values = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
FilePath = Annotated[Name, AfterValidator(_portable)]
Pattern = Annotated[FilePath, AfterValidator(_with_id)]
Encoding = Annotated[Name, AfterValidator(_known_encoding)]
AnyCase = BeforeValidator(_lower)
Transform = Literal["log", "sqrt", "max", "none"]
Kind = Literal["lesion", "intensity"]
ConnectomeKind = Annotated[Literal["structural", "functional"], AnyCase]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    # A store is found by a digest of the settings, which a new key must not change until it is used.
    ADDED_LATER: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unused_additions(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        unused = [name for name in self.ADDED_LATER if getattr(self, name) == fields[name].default]
        return {name: value for name, value in dump(self).items() if name not in unused}


class Participants(Section):
    ADDED_LATER = ("positive", "site", "person", "visits")

    table: Annotated[tuple[FilePath, ...], BeforeValidator(_as_list)] = ()
    id: Names = ()
    target: Name | None = None
    positive: Name | None = None
    where: dict[str, Annotated[Values, Field(min_length=1)]] = {}
    visits: dict[str, Annotated[Names, Field(min_length=1)]] = {}
    range: tuple[float, float] | None = None
    confounds: Names = ()
    categorical: Names = ()
    groups: Name | None = None
    site: Name | None = None
    person: Name | None = None
    missing: dict[str, Values] | Values = ()
    exclude: Names = ()
    sheet: Name | None = None
    encoding: Encoding | None = None
    decimal: Decimal | None = None

    @field_validator("range")
    @classmethod
    def _only_for_scores(cls, bounds: Any, keys: ValidationInfo) -> Any:
        return None if keys.data.get("positive") else bounds

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        confounds = [fold(name) for name in self.confounds]
        if self.range and not self.range[0] < self.range[1]:
            raise ValueError("range must be [lowest, highest]")
        if self.target and fold(self.target) in confounds:
            raise ValueError(f'"{self.target}" is the target, so it cannot be among the confounds')
        if self.target and self.site and fold(self.target) == fold(self.site):
            raise ValueError(f'"{self.target}" is the target, so it cannot be the site')
        if len(set(confounds)) < len(confounds):
            raise ValueError("confounds names a column twice")
        if strangers := [name for name in self.categorical if fold(name) not in confounds]:
            raise ValueError(f'categorical names "{strangers[0]}", which is not among the confounds')
        return self

    def missing_codes(self, column: str) -> tuple[str, ...]:
        if not isinstance(self.missing, dict):
            return self.missing
        return next((codes for name, codes in self.missing.items() if fold(name) == fold(column)), ())


class Connectomes(Section):
    ADDED_LATER = ("kind", "atlas_table", "edge_order")

    files: Pattern | dict[str, Pattern] | None = None
    stack: FilePath | dict[str, FilePath] | None = None
    key: Name | dict[str, Name] | None = None
    atlas: FilePath
    atlas_table: FilePath | None = None
    kind: ConnectomeKind | dict[str, ConnectomeKind] = "structural"
    transform: Annotated[Transform, AnyCase] = "none"
    drop_rows: Annotated[tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(_as_list)] = ()
    first_node: Literal[0, 1] | None = None
    edge_order: Annotated[Literal["upper", "lower", "upper-diagonal", "lower-diagonal"], AnyCase] | None = (
        None
    )
    subjects_axis: Annotated[Literal["first", "last"], AnyCase] | None = None
    encoding: Encoding | None = None
    decimal: Decimal | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.files) == bool(self.stack):
            raise ValueError("give either files (a file a participant) or stack (one array for everyone)")
        source = self.files or self.stack
        if isinstance(source, dict) and isinstance(self.key, dict) and set(source) != set(self.key):
            raise ValueError("key must name the same views as files or stack")
        if (
            isinstance(self.files, dict)
            and len({frozenset(FIELD.findall(p)) for p in self.files.values()}) > 1
        ):
            raise ValueError("every view's pattern must have the same {fields}")
        if isinstance(self.kind, dict) and set(self.kind) != set(self._named_views):
            raise ValueError("kind must be one word, or name the same views as files, stack or key")
        return self

    @property
    def _named_views(self) -> tuple[str, ...]:
        return tuple(next((v for v in (self.files, self.stack, self.key) if isinstance(v, dict)), {}))

    @property
    def views(self) -> tuple[str, ...]:
        """The names of the views; empty for a single one."""
        return self._named_views if len(self._named_views) > 1 else ()

    @property
    def functional(self) -> tuple[bool, ...]:
        """For each view, whether it holds correlations."""
        return tuple(kind == "functional" for kind in self.per_view(self.kind))

    def per_view(self, setting: str | dict[str, Any] | None) -> list[Any]:
        """The value of `files`, `stack`, `key` or `kind` for each view."""
        if not isinstance(setting, dict):
            return [setting] * max(1, len(self.views))
        return [setting[view] for view in self.views or setting] or [None]


class Volumes(Section):
    ADDED_LATER = ("stack", "atlas", "atlas_table")

    files: Pattern | None
    stack: FilePath | None = None
    kind: Annotated[Kind, AnyCase]
    voxel_size: Annotated[float, Field(ge=0.01, le=100)] | None = None
    mask: FilePath | None = None
    normalise: bool = True
    space: Annotated[Literal["auto", "mni", "other"], AnyCase] = "auto"
    orientation: Annotated[Literal["sform", "qform", "las", "ras"], AnyCase] | None = None
    atlas: FilePath | None = None
    atlas_table: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _stack_in_place_of_files(cls, keys: Any) -> Any:
        return {"files": None, **keys} if isinstance(keys, dict) and "stack" in keys else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.files) == bool(self.stack):
            raise ValueError("give either files (a file a participant) or stack (one 4D file for everyone)")
        if self.atlas_table and not self.atlas:
            raise ValueError('atlas_table names the labels of a volume, so it needs atlas = "labels.nii.gz"')
        return self


class ModelSection(Section):
    procedure: Annotated[Literal["tuned", "paper"], AnyCase] = "tuned"
    smoothness: Annotated[float, Field(ge=0, le=100)] | None = None
    predictor: Annotated[str, AnyCase, AfterValidator(_saved_model)] = "ensemble"


class EvaluationSection(Section):
    folds: int = Field(default=5, ge=2, le=1000)
    repeats: int = Field(default=1, ge=1, le=1000)
    seed: int = Field(default=0, ge=0, lt=2**32)
    permutations: int = Field(default=0, ge=0, le=100_000)
    leave_one_group_out: bool = False
    half_samples: int = Field(default=20, ge=2, le=10_000)
    compare: Names = ()


class Manifest(Section):
    title: Text | None = None
    simulated: bool = False
    participants: Participants = Participants()
    connectomes: Connectomes | None = None
    volumes: Volumes | None = None
    model: ModelSection = ModelSection()
    evaluation: EvaluationSection = EvaluationSection()
    _path: Path = PrivateAttr(Path("study.toml"))
    _stand_in: bool = PrivateAttr(False)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.connectomes is None) == (self.volumes is None):
            raise ValueError("a manifest needs exactly one of [connectomes] and [volumes]")
        if self.connectomes and self.model.smoothness:
            raise ValueError("smoothness under [model] applies to volumes only")
        if self.evaluation.leave_one_group_out and not (self.participants.groups or self.participants.site):
            raise ValueError('leave_one_group_out needs groups = "…" or site = "…" under [participants]')
        if self.participants.visits and not self.scan_fields:
            raise ValueError(
                "visits under [participants] needs the column of visits in the pattern, as in "
                'files = "scans/{id}_{visit}.csv". With one scan a person, choose the row with where'
            )
        return self

    @property
    def fold_column(self) -> str | None:
        """The column whose values are never split between folds."""
        left_out = self.participants.site if self.evaluation.leave_one_group_out else None
        return self.participants.groups or left_out

    @property
    def path(self) -> Path:
        return self._path

    @property
    def stand_in(self) -> bool:
        """Whether no file holds this manifest, since the scans were named one by one."""
        return self._stand_in

    def standing_in_for(self, scan: Path) -> Self:
        self._path, self._stand_in = scan, True
        return self

    def locate(self, name: str) -> Path:
        """Paths are relative to the manifest."""
        return self._path.parent / (Path.home() / name[2:] if name.startswith("~/") else name)

    @property
    def patterns(self) -> list[str]:
        """The file pattern of each view; none for a stack."""
        if self.volumes:
            return [self.volumes.files] if self.volumes.files else []
        return (
            self.connectomes.per_view(self.connectomes.files)
            if self.connectomes and self.connectomes.files
            else []
        )

    @property
    def scan_fields(self) -> list[str]:
        """The columns that the patterns name besides {id}."""
        names = FIELD.findall(self.patterns[0]) if self.patterns else []
        return [name for name in dict.fromkeys(names) if name != "id"]

    @property
    def visit_columns(self) -> list[str]:
        """The columns that tell one person's rows apart."""
        return list(dict.fromkeys([*self.scan_fields, *self.participants.where]))
