"""The species that a person typed or chose for a mark."""

import re

from sonarmix.tables.reading.cells import each, known_species, name_key, species_name

# `Unknown` is what ARISFish writes unless told otherwise. `Salmon` says no more than the mark itself does.
_NO_SPECIES = re.compile(
    r"(u|unk|unkn|unknown|unid|unidentified|undetermined|unspecified|unclassified|unsure|none|default|0)?"
    r"(adult)?(salmon|fish|species)?(sp|spp)?"
)
_OTHERS = {
    "debris": ("log", "stick", "wood", "driftwood", "leaf", "ice", "bubbles", "noise", "not a fish", "non-fish"),
    "pike": ("northern pike",),
    "grayling": ("arctic grayling",),
    "whitefish": ("humpback whitefish", "broad whitefish", "round whitefish", "cisco"),
    "sheefish": ("inconnu",),
    "sucker": ("longnose sucker",),
    "char": ("arctic char", "dolly varden", "dolly"),
    "trout": ("rainbow trout", "rainbow", "bull trout", "lake trout", "cutthroat"),
    "resident": ("resident fish", "non-salmon", "not salmon"),
    "smolt": ("fry", "juvenile"),
    **dict.fromkeys(("steelhead", "burbot", "sturgeon", "pikeminnow", "lamprey", "eel", "shad", "carp", "bass"), ()),
    **dict.fromkeys(("beaver", "otter", "muskrat", "seal", "bird", "duck"), ()),
}
_OTHER_BY_ALIAS = {
    name_key(alias) + plural: name
    for name, aliases in _OTHERS.items()
    for alias in (name, *aliases)
    for plural in ("", "s")
}
NOT_SALMON = frozenset(_OTHERS)
"""The labels that are known to mean something other than an adult Pacific salmon."""


def species_label(cell: str) -> str:
    """Return a mark's label as a standard name, such as `chinook`, `pike` or `debris`, or "" if it states no species.

    A guess (`chum?`, `chum/coho`) states none. A label that is not known is returned in lower case.
    """
    key = name_key(cell)
    if "?" in cell or _NO_SPECIES.fullmatch(key):
        return ""
    salmon = {species_name(word) for word in re.findall(r"\w+", cell)}
    others = salmon - {*known_species(), "salmon", "adult", "jack", "or"}
    salmon &= {*known_species()}
    if salmon and not others:
        return salmon.pop() if len(salmon) == 1 else ""
    return _OTHER_BY_ALIAS.get(key) or species_name(cell)


species_labels = each(species_label)
