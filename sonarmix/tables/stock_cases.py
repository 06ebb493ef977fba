"""The case files of `sonarmix stock`: which tables to read, and the choices for the analysis."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sonarmix.tables.names import species_name
from sonarmix.tables.toml import BadKey, Goal, Section, TableField, TableListField


class Case(Section):
    title: str = ""
    credit: str = ""


class Postseason(Section):
    """Files that `sonarmix postseason` wrote. `measures` is the series that its totals join."""

    river: str
    species: Annotated[str, BeforeValidator(lambda name: species_name(str(name)))]
    totals: TableListField = ()
    ages: TableListField = ()
    measures: Literal["escapement", "inriver", "sonar"] = "escapement"


class RecruitCase(Case):
    years: TableField | None = None
    ages: TableField | None = None
    postseason: Postseason | None = None
    goal: Goal | None = None
    indices: dict[str, Literal["run", "inriver", "sonar", "escapement"]] = Field(default_factory=dict)
    power_indices: tuple[str, ...] = ()
    trending_maturity: bool = False
    detection: float | None = Field(None, gt=0, le=1)
    effective_sample_size: float = Field(100, ge=1)
    first_year: int | None = None
    last_year: int | None = None

    @model_validator(mode="after")
    def _has_both_tables(self) -> Self:
        for key, other in (("years", "totals"), ("ages", "ages")):
            if not (getattr(self, key) or getattr(self.postseason, other, None)):
                raise BadKey(f'name a table, as {key} = "{key}.csv", or give {other} under [postseason].')
        return self


class ReconstructCase(Case):
    harvests: TableField
    weir: TableField
    tagging: TableField | None = None
    radio_tags: TableField | None = None
    angler_counts: TableField | None = None


class ChapmanCase(Case):
    releases: TableField
    recoveries: TableField
    adults: TableField | None = None
    years_at_sea: int = Field(1, ge=0, le=8)


class CreelCase(Case):
    strata: TableField
    counts: TableField
    interviews: TableField
    reference_type: str | None = None
    year: int | None = Field(None, ge=1800, le=2200)
