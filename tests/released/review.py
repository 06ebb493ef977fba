"""Use the review server as another program would, on a copy of a stored ledger."""

import re

from sonarmix.review.desk import Desk
from sonarmix.review.server import make_app
from sonarmix.season.season_file import load_season_file

# The two recordings of the 0.1 ledger. The north one holds fish 1 and 2.
NORTH = "/api/recordings/22a397096630a79c92b3100dcd10694bc8423c4e19285d57cac7c004079f1571"
SOUTH = "/api/recordings/4fb46ee5a47f252159a4ff80e9266babf22fbde6ff084fbc254650fa68de8ac3"


def _edit(action, recording=NORTH, **fields):
    return f"POST {recording}/edits", {"initials": "AB", "action": action, **fields}


# Between them these use every route, field and choice. They are sent in order: the undo puts a fish back in the queue,
# and with the south file out of the count the audit can draw only the north.
REQUESTS = {
    "page": ("GET /", {}),
    "undo": ("POST /api/undo", {"initials": "AB"}),
    "overview": ("GET /api/overview", {}),
    "recording": (f"GET {NORTH}", {}),
    "unknown recording": ("GET /api/recordings/unknown", {}),
    "echogram": (f"GET {NORTH}/echogram.png", {}),
    "clip of a fish": (f"GET {NORTH}/clip", {"fish": 1, "background": "removed"}),
    "still of a fish": (f"GET {NORTH}/clip", {"fish": 1, "background": "kept", "still": 25}),
    "clip of a place, with the drive unplugged": (f"GET {NORTH}/clip", {"frame": 40, "range_m": 5}),
    "reject": _edit("reject", fish=1),
    "accept": _edit("accept", fish=1),
    "flip": _edit("flip", fish=1),
    "measure": _edit("measure", fish=1, frame=25, points_m=[[0, 4.5], [0.7, 4.5]]),
    "add up": _edit("add", frame=10, range_m=4, direction="up"),
    "add down": _edit("add", frame=90, range_m=6, direction="down"),
    "merge": _edit("merge", fish=1, other=2),
    "no count": _edit("no count", SOUTH, reason="Silt"),
    "draw an audit": ("POST /api/audit", {}),
    "finish an audit": _edit("audit"),
}


def review_client(camp):
    return make_app(Desk.of(load_season_file(camp / "season.toml"))).test_client()


def routes(client):
    """Return each route's methods, by its path with the variable parts unnamed."""
    found = {}
    for rule in client.application.url_map.iter_rules():
        found.setdefault(re.sub("<.*?>", "*", rule.rule), []).extend(sorted(rule.methods - {"HEAD", "OPTIONS"}))
    return found


def send(client, request, fields):
    method, path = request.split()
    return client.open(path, method=method, **{"query_string" if method == "GET" else "json": fields})


def key_paths(value, prefix=""):
    """Return the dotted path of every key in some JSON. The items of a list share their list's path."""
    if isinstance(value, dict):
        below = ([prefix + key, *key_paths(item, f"{prefix}{key}.")] for key, item in value.items())
    else:
        below = (key_paths(item, prefix) for item in value) if isinstance(value, list) else ()
    return sorted({path for paths in below for path in paths})


def replies(client, requests):
    """Send each request, and return its reply's status, type and keys."""
    sent = {name: send(client, *request) for name, request in requests.items()}
    return {
        name: [f"status {reply.status_code}", reply.mimetype, *key_paths(reply.get_json(silent=True))]
        for name, reply in sent.items()
    }
