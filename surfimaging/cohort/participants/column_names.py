"""What columns are usually called."""

import re

from surfimaging.formats.tables import Table
from surfimaging.formats.text import fold

# In the order of preference: the first is BIDS's, and decides whenever it is there.
ID_COLUMNS = (
    "participant_id", "PATNO", "PTID", "RID", "subject_id", "subject", "participant", "subjid", "sub_id",
    "subj", "sub", "patient_id", "patient", "src_subject_id", "eid", "id",
)  # fmt: skip
# These count only in a table that has none of the above.
RARER_ID_COLUMNS = ("record_id", "person_id", "person", "subjectkey", "USUBJID", "ImageName")
# These are matched against a name without its case and punctuation.
VISIT_NAME = re.compile(r".*(event|visit|viscode|session|timepoint|wave|followup).*|(ses|time|tp|run)(id)?")
SEX_NAME = re.compile(r"(pt)?(sex|gender)")
AGE_NAME = re.compile(r"(enroll|interview)?age(atvisit|atscan|years)?")
SITE_NAME = re.compile(r"(site|cent(er|re)|hospital)(id|name|code)?|redcapdataaccessgroup")
FAMILY_NAME = re.compile(r"(rel)?family(id)?")


def columns_named(table: Table, *names: re.Pattern[str]) -> list[str]:
    return [column for column in table.columns if any(name.fullmatch(fold(column)) for name in names)]
