"""The many ways of writing one name: headers, species and rivers."""

import re
import unicodedata

_SPECIES = {
    "chinook": ("king", "kings", "chin", "ks", "410"),
    "chum": ("chums", "dog", "dogs", "keta", "450"),
    "coho": ("cohos", "silver", "silvers", "430"),
    "sockeye": ("red", "reds", "420"),
    "pink": ("pinks", "humpy", "humpies", "440"),
}
_SPECIES_BY_ALIAS = {alias: name for name, aliases in _SPECIES.items() for alias in (name, *aliases)}


def name_key(text: str) -> str:
    """Letters and digits only, in lower case and without accents: `Length (mm)` and `length_mm` are one name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text).casefold())


def species_name(text: str) -> str:
    """`King`, `Chinook salmon` and ADF&G's code 410 are all `chinook`."""
    name = " ".join(text.casefold().split()).removesuffix(" salmon")
    return _SPECIES_BY_ALIAS.get(name_key(name), name)


def species_aliases(name: str) -> tuple[str, ...]:
    """Every header that may stand for a species."""
    words = (name, *(alias for alias in _SPECIES.get(name, ()) if not alias.isdigit()))
    return (*words, *(f"{word} salmon" for word in words))


def known_species() -> tuple[str, ...]:
    return tuple(_SPECIES)


def river_key(text: str) -> str:
    """`Chena River`, `Chena R.` and `CHENA` are one river."""
    return name_key(re.sub(r"(?i)\s(river|r\.?)$", "", text.strip()))
