"""What each release promised, read from its `promises` folder, and the rules for keeping a promise.

A release may add to what an earlier one offered, but not take from it. To mend a failure, restore what went missing:
a snapshot is never edited or taken again.
"""

import json
from pathlib import Path

RELEASES = sorted(path.parent.name for path in Path(__file__).parent.glob("*/promises"))


def promised(release, kind):
    """Read one kind of promise, such as "commands"."""
    return json.loads((Path(__file__).parent / release / "promises" / f"{kind}.json").read_text(encoding="utf-8"))


def broken_inputs(then, now):
    """List what would stop an old caller. Both arguments are shaped {command or function: {input: {fact: value}}}."""
    broken = [f"{name} is gone" for name in then if name not in now]
    for name in (name for name in then if name in now):
        for key, facts in then[name].items():
            if key not in now[name]:
                broken.append(f"{name}: {key} is gone")
                continue
            today = now[name][key]
            broken += [
                f"{name}: {key}: {fact} was {facts.get(fact)!r} and is {today.get(fact)!r}"
                for fact in facts | today
                if not _still_holds(fact, facts, today)
            ]
        added = (key for key in now[name] if key not in then[name])
        broken += [f"{name}: {key} is new and required" for key in added if now[name][key].get("required")]
    return broken


def _still_holds(fact, then, now):
    """A demand or a limit may be eased or lifted, but not added. Anything else that was so must stay so."""
    match fact:
        case "required" | "choices" | "min" | "max" if fact not in now:
            return True
        case "required":
            return fact in then
        case "choices":
            return fact in then and set(then[fact]) <= set(now[fact])
        case "min":
            return fact in then and now[fact] <= then[fact]
        case "max":
            return fact in then and now[fact] >= then[fact]
    return fact not in then or (fact in now and _same_or_more_fields(then[fact], now[fact]))


def _same_or_more_fields(then, now):
    if isinstance(then, dict) and isinstance(now, dict) and then:
        return all(key in now and _same_or_more_fields(value, now[key]) for key, value in then.items())
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_same_or_more_fields, then, now))
    return then == now


def broken_outputs(then, now, *, ordered=False):
    """List what an old reader would miss. Both arguments are shaped {table or reply: [column or key]}."""
    broken = [f"{name} is gone" for name in then if name not in now]
    for name in (name for name in then if name in now):
        broken += [f"{name}: {key} is gone" for key in then[name] if key not in now[name]]
        # A daily history repeats its columns for each year.
        kept = [key for key in dict.fromkeys(now[name]) if key in then[name]]
        if ordered and kept != [key for key in dict.fromkeys(then[name]) if key in kept]:
            broken.append(f"{name}: the order was {then[name]} and is {kept}")
    return broken
